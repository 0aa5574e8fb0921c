//! Under ordered control, a Mapping waits while the driver refuses its label's entry.

use rustc_hash::FxHashMap;

use crate::lsp::prefix::context::Context;
use crate::lsp::services::SessionId;
use crate::switch::{InstallResult, LocalLabel};
use crate::wire::{Body, Mapping, Message, MessageType, Status, StatusCode};

#[derive(Default)]
pub struct HeldMappings(FxHashMap<LocalLabel, Vec<(SessionId, Mapping)>>);

impl HeldMappings {
    /// Takes the switch's report on a label, and returns the Mappings that may now be sent.
    pub fn note(&mut self, label: LocalLabel, result: InstallResult) -> Vec<(SessionId, Mapping)> {
        let held = self.0.remove(&label).unwrap_or_default();
        match result {
            InstallResult::Installed => return held,
            InstallResult::Failed(_) => drop(self.0.insert(label, held)),
            InstallResult::Gone => {}
        }
        Vec::new()
    }

    /// Holds back the Mappings of refused labels, and returns the messages that may be sent now.
    pub fn filter(
        &mut self,
        session: SessionId,
        messages: Vec<Message>,
        ctx: &Context,
    ) -> Vec<Message> {
        let peer = ctx.peers().get(session).filter(|_| !self.0.is_empty());
        let Some(peer) = peer.filter(|_| ctx.policy.is_ordered()) else {
            return messages;
        };
        let (space, mut passed) = (peer.space, Vec::new());
        for Message { id, body } in messages {
            let label = match &body {
                Body::Mapping(mapping) => Some(mapping.label),
                Body::Withdraw(withdraw) => withdraw.label,
                _ => None,
            };
            let held = label.and_then(|label| self.0.get_mut(&LocalLabel { space, label }));
            match (held, body) {
                (Some(held), Body::Mapping(mapping)) => {
                    // Only the latest attributes matter, but each request needs its answer.
                    held.retain(|(to, old)| {
                        !ctx.peers().is_lost(*to) && (*to != session || old.request_id.is_some())
                    });
                    held.push((session, mapping));
                }
                (held, body) => {
                    if let Some(held) = held {
                        let dropped = held.extract_if(.., |(to, _)| *to == session);
                        let unanswered = dropped.filter_map(|(_, mapping)| mapping.request_id);
                        passed.extend(unanswered.map(no_route));
                    }
                    passed.push(Message { id, body });
                }
            }
        }
        passed
    }
}

fn no_route(request_id: u32) -> Message {
    let status = Status::about(
        StatusCode::NO_ROUTE,
        request_id,
        MessageType::Request.code(),
    );
    Body::Notification(status.into()).into()
}
