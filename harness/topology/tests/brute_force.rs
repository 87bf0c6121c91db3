//! Compares every result with a search over all sets of faulty nodes.

use eesmr_topology::{Diameter, KCast, Topology, TopologyError};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

const UNREACHABLE: usize = 1000;

/// Floyd and Warshall's distances among the nodes outside `removed`, from the k-casts alone.
fn distances(topology: &Topology, removed: u64) -> Vec<Vec<usize>> {
    let nodes = topology.nodes();
    let mut hops = vec![vec![UNREACHABLE; nodes]; nodes];
    for KCast { from, to } in topology.kcasts() {
        to.iter().for_each(|&to| hops[*from][to] = 1);
    }
    for via in (0..nodes).filter(|node| removed >> node & 1 == 0) {
        for (from, to) in (0..nodes * nodes).map(|pair| (pair / nodes, pair % nodes)) {
            hops[from][to] = hops[from][to].min(hops[from][via] + hops[via][to]);
        }
    }
    hops
}

/// The diameter for each number of faults that leaves two nodes.
fn diameters(topology: &Topology) -> Vec<usize> {
    let nodes = topology.nodes();
    let mut worst = vec![0; nodes - 1];
    for removed in 0..1u64 << nodes {
        let hops = distances(topology, removed);
        let correct = || (0..nodes).filter(|node| removed >> node & 1 == 0);
        let pairs = correct().flat_map(|from| correct().map(move |to| (from, to)));
        let longest = pairs.filter(|(from, to)| from != to).map(|(from, to)| hops[from][to]).max();
        for worst in worst.iter_mut().skip(removed.count_ones() as usize) {
            *worst = longest.unwrap_or(0).max(*worst);
        }
    }
    worst
}

fn assert_matches_brute_force(topology: &Topology) {
    let diameters = diameters(topology);
    let tolerance = topology.tolerance();
    assert_eq!(tolerance.faults, diameters.iter().rposition(|&hops| hops < UNREACHABLE));
    assert_eq!(tolerance.cut.is_none(), diameters[0] == 1);
    if let Some(cut) = tolerance.cut {
        assert_eq!(cut.removed.len(), tolerance.faults.map_or(0, |faults| faults + 1));
        assert!(!cut.removed.contains(cut.from) && !cut.removed.contains(cut.to));
        assert_eq!(distances(topology, cut.removed.bits())[cut.from][cut.to], UNREACHABLE);
    }
    for (faults, &hops) in diameters.iter().enumerate() {
        let expected = (hops < UNREACHABLE).then_some(Diameter { hops, exact: true });
        assert_eq!(topology.diameter(faults).ok(), expected, "{faults} faults in {topology:?}");
    }
    let degrees = topology.degrees();
    assert!(tolerance.faults <= degrees.neighbour_bound(), "{topology:?}");
    assert!(degrees.neighbour_bound() <= degrees.kcast_bound(), "{topology:?}");
}

fn random_topology(seed: u64, nodes: usize, widest: usize) -> Topology {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (k, per_node) = (random.random_range(1..=widest), random.random_range(1..=3));
    // Two clusters with few links between them have high degrees and a small cut.
    let clustered = random.random_ratio(1, 2);
    let kcast = |index| {
        let from = index % nodes;
        let mut to: Vec<_> = (0..nodes).filter(|&node| node != from).collect();
        to.shuffle(&mut random);
        if clustered && random.random_ratio(7, 8) {
            to.sort_by_key(|to| to % 2 != from % 2);
        }
        to.truncate(k + random.random_range(0..2));
        KCast { from, to }
    };
    Topology::new(nodes, (0..nodes * per_node).map(kcast).collect()).unwrap()
}

fn small_topologies() -> impl Iterator<Item = Topology> {
    (0..2000).map(|seed| random_topology(seed, 2 + seed as usize % 8, 4))
}

#[test]
fn rings_match() {
    for nodes in 2..=10 {
        (1..nodes).for_each(|k| assert_matches_brute_force(&Topology::ring(nodes, k).unwrap()));
    }
}

#[test]
fn seeded_hypergraphs_match_and_some_split_within_the_papers_bounds() {
    let mut split_within_bounds = 0;
    for topology in small_topologies() {
        assert_matches_brute_force(&topology);
        if topology.tolerance().faults < topology.degrees().neighbour_bound() {
            split_within_bounds += 1;
        }
    }
    assert!(split_within_bounds >= 20, "only {split_within_bounds}");
}

#[test]
fn two_cliques_that_share_a_node_meet_the_papers_bounds_and_split() {
    let clique = |members: [usize; 4]| {
        members
            .map(|from| KCast { from, to: members.into_iter().filter(|&to| to != from).collect() })
    };
    let topology = Topology::new(7, [clique([0, 1, 2, 3]), clique([3, 4, 5, 6])].concat()).unwrap();
    assert_matches_brute_force(&topology);
    assert_eq!(topology.degrees().neighbour_bound(), Some(2));
    assert_eq!(topology.degrees().kcast_bound(), Some(2));
    let cut = topology.check_tolerates(1).unwrap_err();
    assert_eq!(cut.to_string(), "without node 3, node 0 cannot reach node 4");
}

#[test]
fn independent_kcasts_meet_the_papers_definition() {
    for topology in small_topologies() {
        let independent = topology.independent_kcasts();
        for node in 0..topology.nodes() {
            // No two subsets of a node's k-casts reach the same nodes.
            let mut unions = vec![0u64];
            for kcast in independent.iter().filter(|kcast| kcast.from == node) {
                let receivers: u64 = kcast.to.iter().map(|to| 1 << to).sum();
                unions.extend(unions.clone().iter().map(|union| union | receivers));
            }
            assert_eq!(unions.last(), Some(&topology.out_neighbours(node).bits()));
            unions.sort_unstable();
            assert!(unions.windows(2).all(|pair| pair[0] != pair[1]), "{topology:?}");
        }
    }
}

#[test]
fn the_largest_topologies_get_an_answer() {
    let ring = Topology::ring(64, 32).unwrap();
    assert_eq!(ring.tolerance().faults, Some(31));
    assert_eq!(ring.diameter(31), Ok(Diameter { hops: 3, exact: true }));
    assert!(ring.diameter(usize::MAX).is_err());
    assert_eq!(Topology::ring(64, 63).unwrap().diameter(usize::MAX).unwrap().hops, 1);
    for seed in 0..4 {
        let topology = random_topology(seed, 64, 20);
        let faults = topology.tolerance().faults.unwrap();
        assert!(topology.diameter(faults).unwrap().hops >= topology.diameter(0).unwrap().hops);
    }
}

#[test]
fn bad_topologies_are_refused() {
    use TopologyError::*;
    assert_eq!(Topology::ring(65, 1), Err(NodeCount { nodes: 65 }));
    assert_eq!(Topology::new(0, vec![]), Err(NodeCount { nodes: 0 }));
    assert_eq!(Topology::ring(5, 0), Err(RingWidth { nodes: 5, k: 0 }));
    assert_eq!(Topology::ring(5, 5), Err(RingWidth { nodes: 5, k: 5 }));
    let error = |from, to: &[usize]| Topology::new(3, vec![KCast { from, to: to.into() }]).err();
    assert_eq!(error(3, &[0]), Some(NoSuchNode { kcast: 0, node: 3, nodes: 3 }));
    assert_eq!(error(0, &[99]), Some(NoSuchNode { kcast: 0, node: 99, nodes: 3 }));
    assert_eq!(error(0, &[]), Some(NoReceivers { kcast: 0, from: 0 }));
    assert_eq!(error(0, &[1, 0]), Some(SelfLoop { kcast: 0, from: 0 }));
    assert_eq!(error(0, &[1, 2, 1]), Some(RepeatedReceiver { kcast: 0, from: 0, node: 1 }));
}
