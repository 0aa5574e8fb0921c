//! Two dual-stack hosts with a link between them, and a longer way round through a plain router.
//!
//! ```text
//!          10.1.0.1                10.1.0.2
//!   near   fe80::1 ──────────────── fe80::2   far
//!     └───────────────── detour ───────────────┘
//! ```

use std::fmt;

use super::{Frr, Host, Lsrd, link, until_equal};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    Ipv4,
    Ipv6,
}

impl Family {
    /// The host's transport address. Those of the two families end alike.
    pub fn address(self, host: &Host) -> String {
        match self {
            Self::Ipv4 => host.address.into(),
            Self::Ipv6 => host.address.replace("10.0.0.", "2001:db8::"),
        }
    }

    pub fn fec(self, host: &Host) -> String {
        let length = if self == Self::Ipv4 { 32 } else { 128 };
        format!("{}/{length}", self.address(host))
    }

    /// The address of an end of a link. IPv6 has only link-local ones.
    pub fn on_link(self, link: u8, end: u8) -> String {
        match self {
            Self::Ipv4 => format!("10.{link}.0.{end}"),
            Self::Ipv6 => format!("fe80::{end}"),
        }
    }
}

/// As both lsrd and FRR spell it.
impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// That of `near`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Active,
    Passive,
}

pub const FAMILIES_AND_ROLES: [(Family, Role); 4] = [
    (Family::Ipv4, Role::Active),
    (Family::Ipv4, Role::Passive),
    (Family::Ipv6, Role::Active),
    (Family::Ipv6, Role::Passive),
];

pub struct Triangle {
    pub near: Host,
    pub far: Host,
    detour: Host,
}

impl Triangle {
    /// The routes between `near` and `far` use their link.
    pub fn new(role: Role) -> Self {
        let [near, far] = match role {
            Role::Active => ["10.0.0.2", "10.0.0.1"],
            Role::Passive => ["10.0.0.1", "10.0.0.2"],
        };
        let triangle = Self {
            near: Host::new("near", near),
            far: Host::new("far", far),
            detour: Host::new("detour", "10.0.0.3"),
        };
        let Self { near, far, detour } = &triangle;
        for host in [near, far, detour] {
            host.sysctl("ipv6/conf/default/addr_gen_mode", 1);
            host.sysctl("ipv6/conf/default/accept_dad", 0);
            host.sysctl("ipv4/conf/default/rp_filter", 0);
            host.sysctl("ipv4/conf/all/rp_filter", 0);
            host.ip(&format!("address add {} dev lo", Family::Ipv6.fec(host)));
        }
        detour.sysctl("ipv4/ip_forward", 1);
        detour.sysctl("ipv6/conf/all/forwarding", 1);
        for (number, end, name, other) in [(2, near, "near", far), (3, far, "far", near)] {
            let [own, theirs] = [1, 3].map(|end| Family::Ipv4.on_link(number, end) + "/24");
            link((end, &own), (detour, &theirs));
            end.ip("address add fe80::1/64 dev detour");
            detour.ip(&format!("address add fe80::3/64 dev {name}"));
            route(end, other, (number, 3), "dev detour metric 20");
            route(detour, end, (number, 1), &format!("dev {name}"));
        }
        link((near, "10.1.0.1/24"), (far, "10.1.0.2/24"));
        triangle.mend_link();
        triangle
    }

    /// Each end of the link: its host, its interface, its number, and the other host.
    fn ends(&self) -> [(&Host, &str, u8, &Host); 2] {
        [
            (&self.near, "far", 1, &self.far),
            (&self.far, "near", 2, &self.near),
        ]
    }

    pub fn cut_link(&self) {
        for (host, interface, ..) in self.ends() {
            host.ip(&format!("link set dev {interface} down"));
        }
    }

    pub fn mend_link(&self) {
        for (host, interface, end, _) in self.ends() {
            host.ip(&format!("link set dev {interface} up"));
            host.ip(&format!("address add fe80::{end}/64 dev {interface}"));
        }
        self.route_directly();
    }

    pub fn route_directly(&self) {
        for (host, interface, end, other) in self.ends() {
            route(
                host,
                other,
                (1, 3 - end),
                &format!("dev {interface} metric 10"),
            );
        }
    }

    /// Leaves the link to the Hellos, and has all else go round.
    pub fn divert(&self) {
        self.divert_one_way(&self.near, &self.far);
        self.divert_one_way(&self.far, &self.near);
    }

    pub fn divert_one_way(&self, from: &Host, to: &Host) {
        for family in [Family::Ipv4, Family::Ipv6] {
            from.ip(&format!("route delete {} metric 10", family.fec(to)));
        }
    }

    /// On `near`. LDP runs on the link alone.
    pub fn lsrd(&self, families: &[Family], settings: &str) -> Lsrd<'_> {
        start(&self.near, "far", families, settings)
    }

    pub fn far_lsrd(&self, families: &[Family], settings: &str) -> Lsrd<'_> {
        start(&self.far, "near", families, settings)
    }

    /// On `far`.
    pub fn frr(&self, families: &[Family], settings: &str, of_family: &str) -> Frr<'_> {
        let mut frr = Frr::new(&self.far, &["near"]);
        frr.start_ldpd_in(families, settings, of_family);
        frr
    }

    #[track_caller]
    pub fn await_session(&self, lsrd: &Lsrd, frr: &Frr) {
        until_equal("lsrd's peers", || lsrd.peers(), [self.far.address]);
        until_equal("FRR's peers", || frr.peers(), [self.near.address]);
    }
}

fn route(from: &Host, to: &Host, (link, end): (u8, u8), rest: &str) {
    for family in [Family::Ipv4, Family::Ipv6] {
        let (fec, via) = (family.fec(to), family.on_link(link, end));
        from.ip(&format!("route add {fec} via {via} {rest}"));
    }
}

fn start<'a>(host: &'a Host, interface: &str, families: &[Family], settings: &str) -> Lsrd<'a> {
    let names = Vec::from_iter(families.iter().map(Family::to_string));
    let settings = format!(
        "transport-address-v6 = '{}'
        address-families = {names:?}
        timers.hello-hold = '4s'
        timers.targeted-hello-interval = '1s'
        {settings}",
        Family::Ipv6.address(host)
    );
    Lsrd::start(host, &[interface], &settings)
}

/// Runs a test's cases at once, since each mostly waits. A failure's thread is named for its case.
pub fn side_by_side<T: fmt::Debug + Send>(
    cases: impl IntoIterator<Item = T>,
    test: impl Fn(T) + Sync,
) {
    std::thread::scope(|scope| {
        for case in cases {
            let thread = std::thread::Builder::new().name(format!("{case:?}"));
            thread.spawn_scoped(scope, || test(case)).unwrap();
        }
    });
}
