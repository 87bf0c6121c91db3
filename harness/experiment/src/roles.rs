//! Which nodes are Byzantine.

use std::time::Duration;

use eesmr_consensus::{NodeSet, Role, RoleKind, Trick, TrickKind};
use eesmr_yaml::Diagnostic;
use serde::Deserialize;

use crate::expand::Variant;
use crate::file::{File, Part, RoleEntry};
use crate::network::Network;
use crate::resolve::key;
use crate::{Trial, timing};

/// A node's Byzantine role.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Assignment {
    /// For a node that plays a [trick](Trial::trick), a role that never begins.
    pub role: Role,
    /// The protocol time at which the host sends it; `None` for before the start.
    pub at: Option<Duration>,
}

impl Trial {
    /// What a node plays, if [`RoleKind`] has no name for it. Its [`Assignment`] says when.
    // It follows from the other fields, since a new one would break callers that build a trial.
    pub fn trick(&self, node: usize) -> Option<Trick> {
        self.roles[node].filter(|assigned| assigned.role == no_role())?;
        let entries = Vec::<RoleEntry>::deserialize(self.params.get("roles")?).ok()?;
        let entry = entries.iter().find(|entry| usize::from(entry.node) == node)?;
        let Part::Trick(kind) = entry.role.0 else { return None };
        let Role { view, round, .. } = begun_as(entry, Role::new(RoleKind::Silent));
        Some(Trick::new(kind, view, round))
    }
}

fn no_role() -> Role {
    Role { view: u32::MAX, round: u32::MAX, ..Role::new(RoleKind::Silent) }
}

fn begun_as(entry: &RoleEntry, default: Role) -> Role {
    let (view, round) = (entry.view.unwrap_or(default.view), entry.round.unwrap_or(default.round));
    Role { view, round, ..default }
}

pub(crate) fn resolve(
    variant: &Variant<'_>,
    file: &File,
    &Network { nodes, faults, .. }: &Network,
) -> Result<Vec<Option<Assignment>>, Diagnostic> {
    let entries = file.roles.as_deref().unwrap_or_default();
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
        let role = match entry.role.0 {
            Part::Role(kind) => {
                let allies = faulty.without(NodeSet::only(node));
                Role { allies, ..begun_as(entry, Role::new(kind)) }
            }
            Part::Trick(TrickKind::Censor) if file.commands.unwrap_or(0) == 0 => {
                let cause = "`censor` leaves out commands, and this trial has none";
                return Err(variant.error(place("role"), cause.into(), "add `commands: 2`"));
            }
            Part::Trick(_) => no_role(),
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
