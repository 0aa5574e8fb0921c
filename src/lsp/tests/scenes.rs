//! Scenes: the settings and the first lines that many scripts share.

use super::script::Scene;

pub const ORDERED: Scene = Scene::new("labels.control = 'ordered'");
pub const INDEPENDENT: Scene = Scene::new("labels.control = 'independent'");
pub const LIBERAL: Scene = Scene::new("labels.retention = 'liberal'");
pub const CONSERVATIVE: Scene = Scene::new("labels.retention = 'conservative'");
pub const DETECTING: Scene = Scene::new("labels.loop-detection = true");
pub const BREAKING: Scene = Scene::new("labels.repair = 'break-before-make'");
pub const ONE_LABEL: Scene = Scene::new("labels.range = [16, 16]");

// Unsolicited, with ordered control as in RFC 3215 section 3.

pub const ROUTED: Scene = ORDERED.then("join up down; route down");
pub const MAPPED: Scene =
    ROUTED.then("down: mapping 30 => ip -> down 30, 16 -> down 30, up: mapping 16");
pub const UNMAPPED: Scene =
    MAPPED.then("down: withdraw 30 => ip cut, 16 cut, up: withdraw 16, down: release 30");
/// Another FEC has the only label, until `up` releases it.
pub const NO_FREE_LABEL: Scene = ROUTED.then(
    "labels.range = [16, 16]
    labels.egress = 'label'
    route local for other
    => 16 -> local for other, up: mapping 16 for other, down: mapping 16 for other
    down: release 16 for other",
);
pub const WAITING: Scene = NO_FREE_LABEL.then("down: mapping 30 => ip -> down 30");
pub const SPARING: Scene = ORDERED.then(
    "labels.retention = 'conservative'
    join up down down2; route down => down: request #1",
);
pub const EAGER: Scene =
    INDEPENDENT.then("join up down; route down => up: mapping 16, down: mapping 16");
pub const EAGER_MAPPED: Scene = EAGER.then("down: mapping 30 => ip -> down 30, 16 -> down 30");

// On demand. A script names one of the next three scenes, which set the merge mode, and then one of
// the later scenes.

pub const NON_MERGE: Scene = Scene::new("labels.merge = false");
pub const MERGE: Scene = Scene::new("labels.advertisement = 'on-demand'");
pub const MERGE_ONE: Scene = MERGE.then("labels.merge = 1");

pub const READY: Scene = Scene::new("join up up2 down down2 down3; route down");
pub const ASKED: Scene = READY.then("up: request #7 => down: request #1");
pub const UP: Scene = ASKED.then("down: mapping 30 #1 => 16 -> down 30, up: mapping 16 #7");
pub const WITHDRAWN: Scene =
    UP.then("down: withdraw 30 => 16 cut, up: withdraw 16, down: release 30");
pub const REROUTED: Scene = UP.then("route down2");
pub const REPAIRING: Scene = REROUTED.then("wait 1s => down2: request #2");
pub const AT_EGRESS: Scene = READY.then(
    "labels.egress = 'label'
    route local
    up: request #7 => 16 -> local, up: mapping 16 #7",
);
/// This scene and the next need an LSR that merges.
pub const TWO_ASKED: Scene = ASKED.then("up2: request #8");
pub const TWO_UP: Scene = UP.then("up2: request #8 => 17 -> down 30, up2: mapping 17 #8");

/// With independent control, the peer has its label before we have ours.
pub const ANSWERED_EARLY: Scene = READY.then(
    "labels.control = 'independent'
    up: request #7 => up: mapping 16 #7, down: request #1",
);
pub const KEPT: Scene = ANSWERED_EARLY.then("down: mapping 30 #1 => 16 -> down 30");
pub const BACKING_OFF: Scene = KEPT.then(
    "down: withdraw 30 => 16 cut, down: release 30, down: request #2
    down: mapping 31 #2 => 16 -> down 31
    down: withdraw 31 => 16 cut, down: release 31",
);

/// An LSP that starts here.
pub const WANTED: Scene = READY.then("want => down: request #1");
pub const IMPOSED: Scene = WANTED.then("down: mapping 30 #1 => ip -> down 30");

// An on-demand peer upstream, and unsolicited peers downstream.

pub const ACCESS: Scene = Scene::new("join on-demand up; join down down2; route down");
pub const ACCESS_UP: Scene = ACCESS.then(
    "down: mapping 30 => ip -> down 30, 16 -> down 30, down2: mapping 16
    up: request #7 => 17 -> down 30, up: mapping 17 #7",
);
