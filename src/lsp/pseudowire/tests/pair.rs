//! Two registries whose messages cross at random, while their settings and faults change. Once both
//! ends have the same settings and no fault, the pseudowire must come up.

use std::collections::VecDeque;

use fastrand::Rng;

use super::End;
use super::script::faults;
use crate::lsp::services::Tick;
use crate::testkit::seeds::seeds;
use crate::wire::Body;

struct Pair {
    ends: [End; 2],
    /// The messages on their way from each end.
    in_flight: [VecDeque<Body>; 2],
    now: Tick,
}

impl Pair {
    fn act(&mut self, side: usize, action: impl FnOnce(&mut End)) {
        action(&mut self.ends[side]);
        self.in_flight[side].extend(self.ends[side].take_output());
    }

    fn deliver(&mut self, from: usize) {
        if let Some(Body::Pseudowire(message)) = self.in_flight[from].pop_front() {
            self.act(1 - from, |end| end.receive(*message));
        }
    }

    fn connect(&mut self) {
        self.in_flight = Default::default();
        (0..2).for_each(|side| self.act(side, |end| end.attach(None)));
    }

    /// Gives one end random settings. Returns whether it prefers the control word.
    fn configure(&mut self, side: usize, keys: &str, random: &mut Rng) -> bool {
        let (control_word, status) = (random.bool(), random.bool());
        let keys = format!("control-word = {control_word}\npw-status = {status}\n{keys}");
        self.act(side, |end| end.configure(&end.entry(&keys)));
        control_word
    }

    fn restart_failed_blocks(&mut self) {
        self.now = self.now + std::time::Duration::from_secs(30);
        let now = self.now;
        (0..2).for_each(|side| self.act(side, |end| end.registry.advance_to(now)));
    }

    fn disturb(&mut self, random: &mut Rng) {
        let side = random.usize(..2);
        match random.u8(..24) {
            0..=2 => _ = self.configure(side, "", random),
            3 => _ = self.configure(side, "mtu = 9000", random),
            4 => _ = self.configure(side, "type = 'ethernet-tagged'", random),
            5 => self.act(side, |end| end.configure("")),
            6 => self.act(side, |end| {
                end.configure("limits.pseudowire-mappings = 1");
            }),
            7 | 8 => self.act(side, |end| end.set_faults(faults("port"))),
            9 | 10 => self.act(side, |end| end.set_faults(faults("none"))),
            11 => {
                (0..2).for_each(|side| self.act(side, End::suspend));
                self.connect();
            }
            12 => self.act(side, |end| {
                // Unlike `panic!`, this prints nothing.
                let fail = |_: &mut _, _: &mut _| std::panic::resume_unwind(Box::new(()));
                (end.registry).supervise(end.key, |slot, now, ctx| slot.run(fail, now, ctx));
            }),
            13 => self.restart_failed_blocks(),
            _ => self.deliver(side),
        }
    }
}

#[test]
fn the_ends_agree_after_any_history() {
    for seed in seeds(100, 300) {
        let random = &mut Rng::with_seed(seed);
        let mut pair = Pair {
            ends: [End::new(1, 2), End::new(2, 1)],
            in_flight: Default::default(),
            now: Tick::START,
        };
        pair.connect();
        (0..random.usize(..40)).for_each(|_| pair.disturb(random));
        let preferences = [0, 1].map(|side| pair.configure(side, "", random));
        (0..2).for_each(|side| pair.act(side, |end| end.set_faults(faults("none"))));
        pair.restart_failed_blocks();
        (0..300).for_each(|_| pair.deliver(random.usize(..2)));

        assert_eq!(pair.in_flight, [[], []], "seed {seed} never falls silent");
        for end in &pair.ends {
            assert_eq!(end.view().text, None, "seed {seed}");
        }
        let [a, b] = pair.ends.each_ref().map(End::labels);
        assert_eq!((a.local, a.remote), (b.remote, b.local), "seed {seed}");
        assert_eq!(a.control_word, b.control_word, "seed {seed}");
        assert!(!a.control_word || preferences == [true; 2], "seed {seed}");
    }
}
