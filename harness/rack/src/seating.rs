//! Which board plays which node.

use eesmr_experiment::Trial;

use crate::Board;

/// For each node, an index into `boards`, which has at least as many entries.
///
/// The metered boards go first to the leader that makes progress, then to correct followers,
/// which take turns over the repeats, and last to faulty nodes.
pub fn seat_nodes(trial: &Trial, boards: &[Board]) -> Vec<usize> {
    let leader = trial.first_correct_leader().1;
    let (mut followers, faulty): (Vec<usize>, Vec<usize>) =
        (0..trial.nodes()).filter(|&node| node != leader).partition(|&node| trial.is_correct(node));
    let (metered, unmetered): (Vec<usize>, Vec<usize>) =
        (0..boards.len()).partition(|&board| !boards[board].rails.is_empty());
    if metered.len() >= trial.nodes() {
        return metered[..trial.nodes()].to_vec();
    }

    let turn = trial.repeat as usize * metered.len().saturating_sub(1);
    let turn = turn.checked_rem(followers.len()).unwrap_or(0);
    followers.rotate_left(turn);
    let nodes = [leader].into_iter().chain(followers).chain(faulty);
    let mut seats: Vec<(usize, usize)> = nodes.zip(metered.into_iter().chain(unmetered)).collect();
    seats.sort_unstable();
    seats.into_iter().map(|(_, board)| board).collect()
}

#[cfg(test)]
mod tests {
    use eesmr_experiment::Experiment;

    use super::*;
    use crate::RackSpec;

    #[test]
    fn two_meters_see_the_working_leader_and_each_follower_in_turn() {
        let text = "name: e\nnodes: 5\nrepeat: 3\nroles: [{node: 0, role: silent}]";
        let trials = Experiment::parse("e".as_ref(), text.into()).unwrap().trials;
        let mut rack = RackSpec::load(None).unwrap();
        rack.emulation.metered = Some(2);
        let metered = |trial| {
            let seats = seat_nodes(trial, &rack.boards(5));
            (0..5).filter(|&node| seats[node] < 2).collect::<Vec<_>>()
        };
        assert_eq!(trials.iter().map(metered).collect::<Vec<_>>(), [[1, 2], [1, 3], [1, 4]]);
    }
}
