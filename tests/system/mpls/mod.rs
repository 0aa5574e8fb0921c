//! Packets cross LSPs in the kernel. In most tests the routers in the middle forward no IP, so a
//! ping that is answered was labelled all the way. Those that use a `row` start from a network
//! that works without LDP.

mod echo;
mod exclusions;
mod guide;
mod igp_sync;
mod imposition;
mod ipv6;
mod l3vpn;
mod links;
mod loss;
mod mixed;
mod no_harm;
mod package;
mod probe;
mod pseudowires;
mod repair;
mod restart;
mod reverse_path;
mod routers;
mod row;
mod service;
mod settings;
mod stream;
mod traffic;
mod tunnels;
mod zebra;
