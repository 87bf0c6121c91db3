//! How many nodes and faults, and who hears whom.

use eesmr_topology::{KCast, Topology};
use eesmr_yaml::{Diagnostic, Place};

use crate::expand::Variant;
use crate::file::File;
use crate::resolve::key;

pub(crate) struct Network {
    pub nodes: u8,
    pub faults: u8,
    /// `None` for explicit k-casts.
    pub ring_width: Option<u8>,
    pub topology: Topology,
}

pub(crate) fn resolve(variant: &Variant<'_>, file: &File) -> Result<Network, Diagnostic> {
    let Some(nodes) = file.nodes else {
        return Err(variant.error(Place::root(), "`nodes` is missing".into(), "add `nodes: 5`"));
    };
    if !(2..=eesmr_topology::MAX_NODES).contains(&nodes.into()) {
        let fix = format!("use 2 to {} nodes", eesmr_topology::MAX_NODES);
        return Err(variant.error(key("nodes"), format!("`nodes` is {nodes}"), fix));
    }
    let most_faults = (nodes - 1) / 2;
    let faults = file.faults.unwrap_or(most_faults);
    if faults > most_faults {
        return Err(variant.error(
            key("faults"),
            format!("{nodes} nodes cannot tolerate {faults} faults, since f must be below n/2"),
            format!("use `faults: {most_faults}`, or `nodes: {}`", 2 * u32::from(faults) + 1),
        ));
    }
    let ring_width = file.topology.is_none().then(|| file.k.unwrap_or(faults + 1));
    let topology = match ring_width {
        Some(k) => ring(variant, nodes, faults, k)?,
        None => explicit(variant, file, nodes, faults)?,
    };
    Ok(Network { nodes, faults, ring_width, topology })
}

fn ring(variant: &Variant<'_>, nodes: u8, faults: u8, k: u8) -> Result<Topology, Diagnostic> {
    let enough = format!("use `k: {}`", faults + 1);
    let ring = Topology::ring(nodes.into(), k.into())
        .map_err(|error| variant.error(key("k"), error.to_string(), &enough))?;
    match ring.check_tolerates(faults.into()) {
        Ok(()) => Ok(ring),
        Err(cut) => Err(variant.error(
            key("k"),
            format!("a ring with k = {k} is too thin for {faults} faults: {cut}"),
            format!("{enough} or more, or `faults: {}`", k - 1),
        )),
    }
}

fn explicit(
    variant: &Variant<'_>,
    file: &File,
    nodes: u8,
    faults: u8,
) -> Result<Topology, Diagnostic> {
    if file.k.is_some() {
        let cause = "`k` sets the width of a ring, and `topology` replaces the ring";
        return Err(variant.error(key("k"), cause.into(), "remove one of the two"));
    }
    let entries = file.topology.iter().flatten();
    let kcasts = entries.map(|entry| KCast { from: entry.from, to: entry.to.clone() }).collect();
    let topology = Topology::new(nodes.into(), kcasts).map_err(|error| {
        let place = key("topology").index(error.kcast().unwrap_or(0));
        variant.error(place, error.to_string(), "correct this k-cast")
    })?;
    topology.check_tolerates(faults.into()).map_err(|cut| {
        let cause = format!("the topology does not tolerate {faults} faults: {cut}");
        variant.error(key("topology"), cause, "add a k-cast across that cut, or lower `faults`")
    })?;
    Ok(topology)
}
