//! Which nodes are Byzantine.

use std::time::Duration;

use eesmr_consensus::{NodeSet, Role};
use eesmr_yaml::Diagnostic;

use crate::expand::Variant;
use crate::file::RoleEntry;
use crate::network::Network;
use crate::resolve::key;
use crate::timing;

/// A node's Byzantine role.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Assignment {
    pub role: Role,
    /// The protocol time at which the host sends it; `None` for before the start.
    pub at: Option<Duration>,
}

pub(crate) fn resolve(
    variant: &Variant<'_>,
    entries: &[RoleEntry],
    &Network { nodes, faults, .. }: &Network,
) -> Result<Vec<Option<Assignment>>, Diagnostic> {
    let faulty: NodeSet = entries.iter().map(|entry| entry.node).collect();
    let mut roles = vec![None; nodes.into()];
    for (index, entry) in entries.iter().enumerate() {
        let place = |name| key("roles").index(index).key(name);
        let node = entry.node;
        let Some(slot) = roles.get_mut(usize::from(node)) else {
            let cause = format!("a role is on node {node}, but there are only {nodes} nodes");
            let fix = format!("nodes count from 0, so use 0 to {}", nodes - 1);
            return Err(variant.error(place("node"), cause, fix));
        };
        if slot.is_some() {
            return Err(variant.error(
                place("node"),
                format!("node {node} has two roles"),
                "keep one",
            ));
        }
        for (name, value) in [("view", entry.view), ("round", entry.round)] {
            if value == Some(0) {
                let fix = format!("{name}s count from 1");
                return Err(variant.error(place(name), format!("there is no {name} 0"), fix));
            }
        }
        let default = Role::new(entry.role.0);
        let role = Role {
            view: entry.view.unwrap_or(default.view),
            round: entry.round.unwrap_or(default.round),
            allies: faulty.without(NodeSet::only(node)),
            ..default
        };
        let at = timing::duration(variant, place("at"), entry.at, timing::LONGEST)?;
        *slot = Some(Assignment { role, at });
    }
    if entries.len() > faults.into() {
        return Err(variant.error(
            key("roles").index(faults.into()),
            format!("{} nodes have roles, but the protocol tolerates {faults}", entries.len()),
            "remove a role, or raise `faults`",
        ));
    }
    Ok(roles)
}
