//! Work times costs: the paper's ψ.

use eesmr_costs::{CostTable, Counts, NoPrice};

use crate::{Leader, Protocol, System, Work};

/// The costs, and the radios that they are looked up for.
#[derive(Clone, Copy, Debug)]
pub struct Prices<'a> {
    pub table: &'a CostTable,
    /// The medium between nodes. `None` is the table's reliable k-cast.
    pub medium: Option<&'a str>,
    /// The medium to a trusted node.
    pub trusted_medium: &'a str,
}

/// A correct node's energy for its messages and signatures, as a mean over the nodes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Energy {
    /// ψ_B: one block under a correct leader.
    pub best_mj: f64,
    /// The same, for that leader.
    pub leader_mj: f64,
    /// What a leader who stalls adds. `None` where no such leader is tolerated.
    pub stalled_mj: Option<f64>,
    /// What a leader who equivocates adds.
    pub equivocated_mj: Option<f64>,
}

impl Energy {
    /// ψ_V: the dearer view change. 0 where none is tolerated.
    pub fn view_change_mj(&self) -> f64 {
        self.stalled_mj.into_iter().chain(self.equivocated_mj).fold(0.0, f64::max)
    }

    /// ψ_W = ψ_B + ψ_V.
    pub fn worst_mj(&self) -> f64 {
        self.best_mj + self.view_change_mj()
    }
}

impl Prices<'_> {
    pub fn energy(&self, system: &System, protocol: Protocol) -> Result<Energy, NoPrice> {
        let block = |leads| self.work_mj(system, &Work::block(system, protocol, leads));
        let view_change = |leader| {
            let work = Work::view_change(system, protocol, leader);
            work.map(|work| self.work_mj(system, &work)).transpose()
        };
        Ok(Energy {
            best_mj: block(1.0 / f64::from(system.nodes))?,
            leader_mj: block(1.0)?,
            stalled_mj: view_change(Leader::Stalls)?,
            equivocated_mj: view_change(Leader::Equivocates)?,
        })
    }

    pub fn work_mj(&self, system: &System, work: &Work) -> Result<f64, NoPrice> {
        let mut mj = self.table.price(system.scheme.name(), &self.counts(system, work))?.total_mj();
        if let Some(name) = self.medium {
            let (medium, k) = (self.table.medium(name)?, f64::from(system.k));
            for &(count, bytes) in &work.flooded {
                mj += count * (medium.multicast_mj(bytes) + k * medium.receive_mj(bytes));
            }
        }
        if let Some(bytes) = work.trusted_bytes {
            let medium = self.table.medium(self.trusted_medium)?;
            mj += medium.send_mj(bytes) + medium.receive_mj(bytes);
        }
        Ok(mj)
    }

    /// Has fragments only where the nodes use k-casts.
    pub fn counts(&self, system: &System, work: &Work) -> Counts {
        let fragment_bytes = f64::from(self.table.fragment.bytes);
        let messages = work.flooded.iter().filter(|_| self.medium.is_none());
        let sent =
            messages.fold(0.0, |sum, (count, bytes)| sum + count * (bytes / fragment_bytes).ceil());
        Counts {
            signs: work.signs,
            verifies: work.verifies,
            fragments_sent: sent,
            fragments_received: sent * f64::from(system.k),
        }
    }
}
