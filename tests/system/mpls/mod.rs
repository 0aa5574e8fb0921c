//! Packets cross LSPs in the kernel. The routers in the middle forward no IP, so a ping that is
//! answered was labelled all the way.

mod echo;
mod guide;
mod ipv6;
mod mixed;
mod package;
mod probe;
mod repair;
mod restart;
mod stream;
