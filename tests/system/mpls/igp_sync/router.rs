//! A router whose IGP listens to lsrd. The east has Debian 13's FRR, and the others Debian 12's.

use crate::harness::{Frr, Host, Lsrd, Release};
use crate::mpls::routers::number;

#[derive(Clone, Copy)]
pub enum Igp {
    Ospf,
    Isis,
}

pub struct Router<'a> {
    igp: Igp,
    pub lsrd: Option<Lsrd<'a>>,
    pub frr: Frr<'a>,
}

impl<'a> Router<'a> {
    pub fn start(host: &'a Host, igp: Igp, links: &'a [&'a str], with_ldp: &[&str]) -> Self {
        host.sysctl("ipv4/ip_forward", 1);
        let release = match host.name {
            "east" => Release::Debian13,
            _ => Release::Installed,
        };
        let mut frr = Frr::of_release(release, host, links);
        let (daemon, config) = igp_config(igp, host, links);
        frr.start_daemon(daemon, &config);
        let lsrd = Some(start_lsrd(host, with_ldp));
        Self { igp, lsrd, frr }
    }

    pub fn lsrd(&self) -> &Lsrd<'a> {
        self.lsrd.as_ref().unwrap()
    }

    /// The router's own LSA or LSP.
    pub fn advertisement(&self) -> String {
        self.frr.vtysh(&match self.igp {
            Igp::Ospf => "show ip ospf database router self-originate".into(),
            Igp::Isis => format!("show isis database detail {}.00-00", self.frr.host.name),
        })
    }

    /// How many neighbors the router advertises at the highest cost.
    pub fn costed_out(&self) -> usize {
        self.highest_costs().into_iter().filter(|&it| it).count()
    }

    /// For each neighbor that the router advertises, whether it has the highest cost.
    pub fn highest_costs(&self) -> Vec<bool> {
        let advertisement = self.advertisement();
        let (separator, cost) = match self.igp {
            Igp::Ospf => ("Link connected to: ", "Metric: 65535"),
            Igp::Isis => ("\n", "Metric: 16777214"),
        };
        let is_neighbor =
            |it: &&str| it.contains("another Router") || it.contains("Extended Reach");
        let neighbors = advertisement.split(separator).filter(is_neighbor);
        neighbors.map(|it| it.contains(cost)).collect()
    }
}

/// The egress has a label of its own, so that packets are labelled on the last link too.
pub fn start_lsrd<'a>(host: &'a Host, interfaces: &[&str]) -> Lsrd<'a> {
    let settings = format!(
        "labels.egress = 'label'
        graceful-restart = {{ enabled = true, state-dir = {:?} }}",
        host.path("state")
    );
    Lsrd::with_driver("linux", host, interfaces, &settings)
}

fn igp_config(igp: Igp, host: &Host, links: &[&str]) -> (&'static str, String) {
    let on_links =
        |lines| String::from_iter(links.iter().map(|it| format!("interface {it}\n{lines}\n")));
    match igp {
        Igp::Ospf => {
            let links = on_links(
                "ip ospf area 0
                ip ospf network point-to-point
                ip ospf hello-interval 1
                ip ospf dead-interval 20
                ip ospf retransmit-interval 1",
            );
            let config = format!(
                "{links}interface lo
                  ip ospf area 0
                router ospf
                  ospf router-id {}
                  mpls ldp-sync
                  timers throttle spf 0 50 200
                  timers throttle lsa all 0
                  timers lsa min-arrival 0\n",
                host.address
            );
            ("ospfd", config)
        }
        Igp::Isis => {
            let links = on_links(
                "ip router isis 1
                isis network point-to-point
                isis hello-interval 1
                isis hello-multiplier 20
                isis csnp-interval 1
                isis psnp-interval 1",
            );
            let config = format!(
                "hostname {}
                router isis 1
                  lsp-gen-interval 1
                  spf-interval 1
                  is-type level-2-only
                  net 49.0001.0000.0000.000{}.00
                  mpls ldp-sync
                {links}interface lo
                  ip router isis 1
                  isis passive\n",
                host.name,
                number(host)
            );
            ("isisd", config)
        }
    }
}
