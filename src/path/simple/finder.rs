//! Finds one simple path between two vertices, or proves that there is none.
//!
//! It searches from both ends for any walk that avoids those two vertices. A walk with no conflict is
//! as good as a simple path. Otherwise one of the conflict's two states is one that a walk passes at
//! most once, and a simple path either has this vertex in that state or it doesn't: both cases are
//! searched. So prefixes and suffixes are enumerated, but only as far as conflicts force it.

use crate::automaton::{Containment, Dfa, State};
use crate::path::graph::{Marks, NodeId, Place};
use crate::path::limits::Steps;
use crate::path::sets::Graph;
use crate::path::{Conflict, Halt, Pair};

/// What one case of the search assumes about a vertex and a state.
#[derive(Clone, Copy)]
enum Assumption {
    /// The path doesn't have the vertex in the state.
    Avoids(Place),
    /// The path has the vertex in no other state, and the state at no other vertex.
    Uses(Place),
}

/// The arcs of a place that a failed search read. Only a new one among them can change its outcome.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Watch {
    Leaving(Place),
    Entering(Place),
}

pub(super) struct Finder {
    /// By state and side: whether the DFA has any step onwards, and any to a state that has one too.
    goes_on: Vec<[bool; 2]>,
    goes_far: Vec<[bool; 2]>,
    marks: Marks,
    parents: Vec<NodeId>,
    /// The nodes found forwards and backwards.
    sides: [Vec<NodeId>; 2],
    /// After a success, the walk that was found.
    pub walk: Vec<NodeId>,
    /// After a failure, what it depended on.
    pub watches: Vec<Watch>,
}

impl Finder {
    pub fn new(dfa: &Dfa) -> Finder {
        let steps =
            || dfa.states().flat_map(|from| dfa.leaving(from).iter().map(move |step| [from.index(), step.1.index()]));
        let [mut goes_on, mut goes_far] = [(); 2].map(|()| vec![[false; 2]; dfa.states().len()]);
        for side in [0, 1] {
            steps().for_each(|step| goes_on[step[side]][side] = true);
            steps().for_each(|step| goes_far[step[side]][side] |= goes_on[step[1 - side]][side]);
        }
        let (marks, parents, sides, walk, watches) = Default::default();
        Finder { goes_on, goes_far, marks, parents, sides, walk, watches }
    }

    pub fn find(&mut self, graph: &Graph, rules: &Containment, pair: Pair, steps: &mut Steps) -> Result<bool, Halt> {
        self.watches.clear();
        let (mut case, mut other_cases) = (Vec::new(), Vec::new());
        loop {
            if self.search(graph, pair, &case, steps)? {
                let Some(conflict) = self.conflict(graph, rules) else { return Ok(true) };
                steps.conflict = Some(conflict);
                let (first, second) = conflict.states;
                let place = (conflict.vertex, if rules.is_looping(first) { second } else { first });
                other_cases.push([&case[..], &[Assumption::Avoids(place)]].concat());
                case.push(Assumption::Uses(place));
            } else if let Some(next) = other_cases.pop() {
                case = next;
            } else {
                self.watches.sort_unstable();
                self.watches.dedup();
                return Ok(false);
            }
        }
    }

    fn conflict(&self, graph: &Graph, rules: &Containment) -> Option<Conflict> {
        let inner = &self.walk[1..self.walk.len() - 1];
        // A conflict needs a state that doesn't loop, and a walk has few of those however long it is.
        let rare = inner.iter().enumerate().filter(|(_, node)| !rules.is_looping(graph[**node].state));
        rare.into_iter().find_map(|(at, &node)| {
            let (vertex, state) = graph.place(node);
            let twins = inner.iter().enumerate().filter(|&(other, &twin)| other != at && graph[twin].vertex == vertex);
            let mut states = twins
                .map(|(other, &twin)| if other < at { (graph[twin].state, state) } else { (state, graph[twin].state) });
            states.find(|&(first, second)| !rules.contains(first, second)).map(|states| Conflict { vertex, states })
        })
    }

    /// Looks for any walk that fits `case` and meets neither end's vertex on the way.
    fn search(
        &mut self,
        graph: &Graph,
        [root, end]: Pair,
        case: &[Assumption],
        steps: &mut Steps,
    ) -> Result<bool, Halt> {
        self.marks.begin(graph.capacity());
        self.parents.resize(graph.capacity(), NodeId::NONE);
        let (barred, stamps) = (self.marks.stamp(), [self.marks.stamp(), self.marks.stamp()]);
        self.sides.iter_mut().for_each(Vec::clear);
        for (side, vertex) in [root, end].into_iter().enumerate() {
            for node in graph.nodes_of(vertex) {
                let is_end = if side == 0 { graph[node].state == State::START } else { graph.is_final(node) };
                let is_open = is_end && fits(graph.place(node), case);
                self.marks.set(node, if is_open { stamps[side] } else { barred });
                self.parents[node.index()] = NodeId::NONE;
                self.sides[side].extend(is_open.then_some(node));
            }
        }

        let (mut heads, mut spent) = ([0, 0], [0, 0]);
        let exhausted = loop {
            let Some(&ahead) = self.sides[0].get(heads[0]) else { break 0 };
            let Some(&behind) = self.sides[1].get(heads[1]) else { break 1 };
            let lists = [&graph[ahead].out[..], &graph[behind].into[..]];
            let side = usize::from(spent[1] + lists[1].len() < spent[0] + lists[0].len());
            let node = [ahead, behind][side];
            heads[side] += 1;
            spent[side] += lists[side].len() + 1;
            // Newer arcs tend to stand later, and a witness made of them lasts longer.
            for link in lists[side].iter().rev() {
                let mark = self.marks.get(link.node);
                if mark == stamps[1 - side] {
                    self.trace(if side == 0 { [node, link.node] } else { [link.node, node] });
                    return steps.spend(spent[0] + spent[1]).map(|()| true);
                }
                let place = graph.place(link.node);
                if mark < barred && self.goes_on[place.1.index()][side] && (case.is_empty() || fits(place, case)) {
                    self.marks.set(link.node, stamps[side]);
                    self.parents[link.node.index()] = node;
                    self.sides[side].push(link.node);
                }
            }
        };
        self.watch(graph, exhausted, [root, end]);
        steps.spend(spent[0] + spent[1] + case.len()).map(|()| false)
    }

    fn trace(&mut self, [before, after]: [NodeId; 2]) {
        let chain = |first| {
            std::iter::successors(Some(first), |node: &NodeId| {
                Some(self.parents[node.index()]).filter(|&parent| parent != NodeId::NONE)
            })
        };
        self.walk.clear();
        self.walk.extend(chain(before));
        self.walk.reverse();
        self.walk.extend(chain(after));
    }

    /// Notes what the `side` that ran out had read. A place from which a walk can only end needs no watch
    /// of its own: an arc that matters there is also an arc at the other end of the pair.
    fn watch(&mut self, graph: &Graph, side: usize, [root, end]: Pair) {
        let places = self.sides[side].iter().map(|&node| graph.place(node));
        let far = places.filter(|place| self.goes_far[place.1.index()][side]);
        self.watches.extend(far.map(if side == 0 { Watch::Leaving } else { Watch::Entering }));
        let needs_both_ends = self.sides[side].iter().any(|&node| !self.goes_far[graph[node].state.index()][side]);
        if side == 0 || needs_both_ends {
            self.watches.push(Watch::Leaving((root, State::START)));
        }
        if side == 1 || needs_both_ends {
            self.watches.extend(graph.dfa.finals().map(|state| Watch::Entering((end, state))));
        }
    }
}

fn fits((vertex, state): Place, case: &[Assumption]) -> bool {
    case.iter().all(|&assumption| match assumption {
        Assumption::Avoids(place) => place != (vertex, state),
        Assumption::Uses(place) => (place.0 == vertex) == (place.1 == state),
    })
}
