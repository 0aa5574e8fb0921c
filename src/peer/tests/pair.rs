//! Two routers, joined by links 1 and 2.

use super::*;

pub struct Pair(pub [Lsr; 2]);

impl Pair {
    /// Starts two routers with LDP on eth1, and returns once they have a session.
    pub async fn start(ours: &str, theirs: &str) -> Self {
        let pair = Self::new(&format!("{ours}{ETH1}"), &format!("{theirs}{ETH1}"));
        pair.set_link(true);
        until(|| pair.0[0].is_up(HIGHER)).await;
        pair
    }

    /// Starts two routers. The second has no interfaces until [`Self::set_link`].
    pub fn new(ours: &str, theirs: &str) -> Self {
        let router = Lsr::start(ours);
        let fabric = &router.fabric;
        let host = fabric.host([lsr(HIGHER).into(), global(HIGHER)]);
        let mut peer = Lsr::on(fabric, host, HIGHER, theirs);
        peer.start_shard();
        for link in [1, 2] {
            fabric.segment(&[
                (&router.host, link, link_address(link, US)),
                (&peer.host, link, link_address(link, HIGHER)),
            ]);
        }
        Self([router, peer])
    }

    /// Sets eth1 up or down. eth2 stays up, but runs LDP only where a test says so.
    pub fn set_link(&self, up: bool) {
        for (router, number) in self.0.iter().zip([US, HIGHER]) {
            router.set_interfaces([(1, up), (2, true)].map(|(link, up)| Interface {
                addresses: vec![link_address(link, number).into(), link_local(number).into()],
                ..ethernet(link, up)
            }));
        }
    }

    pub fn set_distance(&self, routers: u8) {
        let [router, peer] = &self.0;
        router
            .fabric
            .set_distance(&router.host, &peer.host, routers);
    }

    /// The first router's view of the session: its protection, whether GTSM is enforced, and flaps.
    pub fn session_status(&self) -> (Option<Protection>, bool, u64) {
        let view = self.0[0].neighbor(HIGHER).unwrap();
        (view.session_protection, view.gtsm, view.flaps)
    }
}
