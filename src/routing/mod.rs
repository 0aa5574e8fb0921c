//! Kernel and static routes.

use std::sync::Arc;

use tokio::sync::OwnedSemaphorePermit;

use crate::net::{Interface, NextHop};
use crate::wire::Prefix;

#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Route {
    Local,
    Via(Vec<Arc<NextHop>>),
}

#[derive(actix::Message)]
#[rtype(result = "()")]
pub struct RouteBatch {
    pub changes: Vec<(Prefix, Option<Arc<Route>>)>,
    pub permit: OwnedSemaphorePermit,
}

#[derive(Clone, actix::Message)]
#[rtype(result = "()")]
pub struct Interfaces(pub Arc<[Interface]>);
