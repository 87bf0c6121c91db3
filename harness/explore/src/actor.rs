//! One replica in a run: a node, or the twin of a faulty one.

use eesmr_consensus::{NodeId, Recovery, Replica};

use crate::clock::Clock;
use crate::lock_step::{HalfSent, LockStep};
use crate::network::NodeLog;
use crate::paced::PacedScenario;
use crate::scenario::{Fault, ScenarioError};
use crate::stand_in::StandIn;

pub struct Actor<'m> {
    pub node: NodeId,
    pub replica: Replica<'m>,
    pub crypto: StandIn,
    pub clock: Clock,
    pub fault: Option<Fault>,
    pub is_twin: bool,
    /// By its own clock.
    pub timeout_us: Option<u64>,
    pub has_slot: bool,
    pub half_sent: Option<HalfSent>,
    pub view_quit: u32,
    pub log: NodeLog,
}

impl Actor<'_> {
    pub fn has_something_to_send(&self) -> bool {
        self.replica.next_transmit_len().is_some()
            || self.replica.next_errand_len().is_some()
            || self.half_sent.is_some()
    }
}

impl PacedScenario {
    /// The node of each replica: all nodes, then the twins.
    pub(crate) fn cast(&self) -> Vec<NodeId> {
        let twins = self.scenario.faults.iter().filter(|fault| fault.twin.is_some());
        (0..self.scenario.config.nodes).chain(twins.map(|fault| fault.node)).collect()
    }

    pub(crate) fn recovery_bytes(&self) -> usize {
        self.conditions.recovery().map_or(0, |_| Recovery::memory_bytes(&self.scenario.config))
    }

    /// `memory` is the replica's, and recovery's.
    pub(crate) fn actor<'m>(
        &self,
        (index, node): (usize, NodeId),
        link: Option<LockStep>,
        memory: (&'m mut [u8], &'m mut [u8]),
    ) -> Result<Actor<'m>, ScenarioError> {
        let (scenario, conditions) = (&self.scenario, &self.conditions);
        let fault = scenario.faults.iter().find(|fault| fault.node == node).copied();
        let hearers = scenario.hearers[usize::from(node)];
        let mut replica = Replica::new(scenario.config, node, hearers, memory.0)?;
        replica.set_pace(self.pacing.believed())?;
        if let Some(recovery) = conditions.recovery() {
            replica.set_recovery(recovery, memory.1)?;
        }
        replica.set_role(fault.and_then(|fault| fault.role));
        let trick = conditions.tricks.iter().find(|(player, _)| *player == node);
        replica.set_trick(fault.and(trick).map(|&(_, trick)| trick));
        Ok(Actor {
            node,
            replica,
            crypto: StandIn::new(node, scenario.config.signature_bytes),
            clock: Clock::new(node, conditions.clock_ppm(index), link),
            fault,
            is_twin: index != usize::from(node),
            timeout_us: None,
            has_slot: false,
            half_sent: None,
            view_quit: 0,
            log: NodeLog::default(),
        })
    }
}
