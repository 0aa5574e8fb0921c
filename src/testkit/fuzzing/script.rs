//! An input as a series of steps, each an action, a length and that many octets.

pub fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[action, length], rest) = input.split_first_chunk()?;
        let (octets, rest) = rest.split_at(rest.len().min(length.into()));
        input = rest;
        Some((action, octets))
    })
}

pub fn step(action: u8, octets: &[u8]) -> Vec<u8> {
    [&[action, octets.len().try_into().unwrap()], octets].concat()
}
