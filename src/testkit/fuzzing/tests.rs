//! Each target on its seeds, whole and damaged.

use super::*;

fn exercise(run: fn(&[u8]), seeds: Vec<Vec<u8>>) {
    let mut random = fastrand::Rng::with_seed(0);
    run(&[]);
    for seed in seeds {
        run(&seed);
        for _ in 0..4 {
            let mut damaged = seed.clone();
            damaged[random.usize(..seed.len())] ^= 1 << random.u8(..8);
            run(&damaged);
            run(&damaged[..random.usize(..seed.len())]);
        }
    }
}

macro_rules! targets {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            exercise($target::run, $target::seeds());
        }
    )*};
}

targets!(config, echo, filter, lab, pdu, session, switch, zebra);
