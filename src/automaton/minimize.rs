//! Hopcroft's partition refinement, for a trim DFA with missing transitions.
//!
//! With no dead state to stand for what is missing, both initial blocks must serve as splitters.

use std::collections::BTreeMap;

use super::{Dfa, Label, State};

/// The minimal DFA, its states numbered in breadth-first order.
pub(super) fn hopcroft(dfa: &Dfa) -> Dfa {
    let mut entering = vec![Vec::new(); dfa.states().len()];
    for from in dfa.states() {
        dfa.leaving(from).iter().for_each(|&(label, to)| entering[to.index()].push((label, from)));
    }
    let mut block_of: Vec<usize> = dfa.states().map(|state| usize::from(dfa.is_final(state))).collect();
    let mut blocks: Vec<Vec<State>> =
        [0, 1].iter().map(|&block| dfa.states().filter(|state| block_of[state.index()] == block).collect()).collect();
    let mut splitters = vec![0, 1];
    while let Some(splitter) = splitters.pop() {
        let mut sources = BTreeMap::<Label, Vec<State>>::new();
        for &(label, from) in blocks[splitter].iter().flat_map(|state| &entering[state.index()]) {
            sources.entry(label).or_default().push(from);
        }
        for mut sources in sources.into_values() {
            sources.sort_unstable_by_key(|&state| (block_of[state.index()], state));
            let hit: Vec<&[State]> = sources.chunk_by(|a, b| block_of[a.index()] == block_of[b.index()]).collect();
            for inside in hit {
                let block = block_of[inside[0].index()];
                if inside.len() == blocks[block].len() {
                    continue;
                }
                let (mut kept, mut moved): (Vec<State>, Vec<State>) =
                    blocks[block].iter().partition(|state| inside.binary_search(state).is_ok());
                // The smaller half becomes the new block, and is the only one that needs queueing.
                if kept.len() < moved.len() {
                    std::mem::swap(&mut kept, &mut moved);
                }
                moved.iter().for_each(|state| block_of[state.index()] = blocks.len());
                splitters.push(blocks.len());
                blocks[block] = kept;
                blocks.push(moved);
            }
        }
    }

    let (mut numbers, mut members, mut transitions) = (vec![None; blocks.len()], vec![State::START], Vec::new());
    numbers[block_of[0]] = Some(State::START);
    while let Some(&member) = members.get(transitions.len()) {
        let renumber = |&(label, to): &(Label, State)| {
            let number = numbers[block_of[to.index()]].get_or_insert_with(|| {
                members.push(to);
                State(members.len() as u32 - 1)
            });
            (label, *number)
        };
        transitions.push(dfa.leaving(member).iter().map(renumber).collect());
    }
    Dfa::new(transitions, members.iter().map(|&member| dfa.is_final(member)).collect(), dfa.by_label.len())
}
