//! A shortest path that explains a pair, computed on demand from a list of edges.
//!
//! A search back from the end gives each place its distance to go. Following that downhill is a shortest
//! walk. Where vertices may not repeat it is a lower bound, and the search deepens until it is enough.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};

use super::graph::Place;
use super::{Edge, Halt};
use crate::automaton::{Dfa, State};
use crate::term::TermId;

/// The indexes in `edges` of a shortest match between `ends`, of which `None` may be any vertex.
/// With `simple_steps` the match is a simple path, found within that many steps.
pub(crate) fn shortest_witness(
    dfa: &Dfa,
    edges: &[Edge],
    ends: [Option<TermId>; 2],
    simple_steps: Option<u64>,
) -> Result<Option<Vec<usize>>, Halt> {
    if dfa.is_nullable() && (ends[0] == ends[1] || ends.contains(&None)) {
        return Ok(Some(Vec::new()));
    }
    let simple = simple_steps.is_some();
    let (mut leaving, mut entering) = (HashMap::<TermId, Vec<usize>>::new(), HashMap::<TermId, Vec<usize>>::new());
    // A simple path never returns to its start or leaves its end, and knowing that tightens the bound.
    let is_usable =
        |edge: &Edge| !simple || (edge.from != edge.to && Some(edge.to) != ends[0] && Some(edge.from) != ends[1]);
    for (index, edge) in edges.iter().enumerate().filter(|(_, edge)| is_usable(edge)) {
        leaving.entry(edge.from).or_default().push(index);
        entering.entry(edge.to).or_default().push(index);
    }

    let last = entering.keys().filter(|&&vertex| ends[1].is_none_or(|end| end == vertex));
    let mut queue: VecDeque<Place> = last.flat_map(|&vertex| dfa.finals().map(move |state| (vertex, state))).collect();
    let mut to_go: HashMap<Place, usize> = queue.iter().map(|&place| (place, 0)).collect();
    while let Some(place) = queue.pop_front() {
        let further = to_go[&place] + 1;
        for edge in entering.get(&place.0).into_iter().flatten().map(|&index| edges[index]) {
            for &(before, _) in dfa.moves(edge.label).iter().filter(|step| step.1 == place.1) {
                to_go.entry((edge.from, before)).or_insert_with(|| {
                    queue.push_back((edge.from, before));
                    further
                });
            }
        }
    }

    let mut starts: Vec<TermId> =
        leaving.keys().copied().filter(|&vertex| ends[0].is_none_or(|start| start == vertex)).collect();
    starts.sort_unstable();
    let (mut next_bound, mut steps) = (Some(0), simple_steps.unwrap_or(u64::MAX));
    while let Some(bound) = next_bound.take() {
        for &start in &starts {
            // Each place on the path, and how many of its edges have been tried.
            let (mut path, mut visited) = (vec![((start, State::START), 0)], HashSet::<TermId>::from([start]));
            while let Some(((vertex, state), tried)) = path.last_mut() {
                let Some(edge) = leaving.get(vertex).and_then(|list| list.get(*tried)).map(|&index| edges[index])
                else {
                    visited.remove(vertex);
                    path.pop();
                    continue;
                };
                *tried += 1;
                steps = steps.checked_sub(1).ok_or(Halt::Steps(None))?;
                let place = dfa.next(*state, edge.label).map(|state| (edge.to, state));
                let Some((&place, &left)) = place.and_then(|place| to_go.get_key_value(&place)) else { continue };
                let length = path.len() + left;
                if simple && visited.contains(&edge.to) {
                    continue;
                } else if length > bound {
                    next_bound = Some(next_bound.unwrap_or(length).min(length));
                } else if left == 0 {
                    return Ok(Some(path.iter().map(|((vertex, _), tried)| leaving[vertex][tried - 1]).collect()));
                } else {
                    visited.insert(edge.to);
                    path.push((place, 0));
                }
            }
        }
    }
    Ok(None)
}
