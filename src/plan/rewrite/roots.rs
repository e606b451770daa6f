//! Gives each path its roots from the rest of the plan, so that it finds only the pairs that will be used.
//!
//! If one row binds both ends, the path only tests those pairs. Otherwise it runs from the end that has a
//! [supply](super::supply). If both have one, nobody knows at registration which will be the smaller, so the engine
//! gets both.
//!
//! A path that has roots can supply another, so the paths are taken in turn, the most promising first.

use super::prune::prune;
use super::supply::{Rows, Search, Supply, only_bound};
use crate::plan::{Keeps, Op, Plan, Roots, Source, Var};

/// After this many turns, all the remaining paths are served at once, which keeps planning linear.
const MOST_TURNS: usize = 16;

enum Choice {
    Probes(Rows, [Var; 2]),
    Start(Supply),
    End(Supply),
    EitherEnd { start: Supply, end: Supply },
}

struct Offer {
    node: usize,
    path: usize,
    choice: Choice,
    /// A guess at the number of roots.
    size: u32,
}

pub(super) fn rewrite(plan: &mut Plan, source: &Source) {
    serve(plan, &[Keeps::Pairs, Keeps::Rings], source.limits.max_states);
    // Rings are few even from every vertex, so those that got no roots can now supply some.
    if plan.paths.iter().any(|path| path.keeps == Keeps::Rings) {
        serve(plan, &[Keeps::Pairs], source.limits.max_states);
    }
}

/// Gives roots to those paths that keep one of `kinds`.
fn serve(plan: &mut Plan, kinds: &[Keeps], max_states: usize) {
    let can_turn: Vec<bool> = plan.paths.iter().map(|path| path.reverse_automaton(max_states).is_some()).collect();
    for turn in 1..=MOST_TURNS {
        let mut search = Search::new(plan, kinds);
        let mut offers: Vec<Offer> = Vec::new();
        for (node, path) in plan.path_nodes() {
            if matches!(plan.nodes[node].op, Op::Path { roots: Roots::All, .. })
                && kinds.contains(&plan.paths[path].keeps)
            {
                offers.extend(offer(plan, &mut search, node, path, can_turn[path]));
            }
        }
        offers.sort_by_key(|offer| offer.size);
        if offers.is_empty() {
            return;
        }
        if turn < MOST_TURNS {
            offers.truncate(1);
        }
        for offer in offers {
            accept(plan, offer, max_states);
        }
        prune(plan);
    }
}

fn offer(plan: &Plan, search: &mut Search<'_>, node: usize, index: usize, can_turn: bool) -> Option<Offer> {
    let path = &plan.paths[index];
    let vars = [path.start().var()?, path.end().var()?];
    let offer = |size, choice| Some(Offer { node, path: index, choice, size });
    if !path.is_ring()
        && let Some(rows) = search.probes(node, vars)
    {
        return offer(search.size_of_rows(&rows), Choice::Probes(rows, vars));
    }
    let start = search.supply(node, vars[0]);
    let end = if can_turn && !path.is_ring() { search.supply(node, vars[1]) } else { None };
    match (start, end) {
        (None, None) => None,
        (Some(start), None) => offer(search.size(&start), Choice::Start(start)),
        (None, Some(end)) => offer(search.size(&end), Choice::End(end)),
        (Some(start), Some(end)) => {
            let size = search.size(&start).min(search.size(&end));
            if search.is_short_list(&start) || end.is_open() {
                offer(size, Choice::Start(start))
            } else if search.is_short_list(&end) || start.is_open() {
                offer(size, Choice::End(end))
            } else {
                offer(size, Choice::EitherEnd { start, end })
            }
        }
    }
}

fn accept(plan: &mut Plan, Offer { node, path, choice, .. }: Offer, max_states: usize) {
    if let Choice::End(_) = choice {
        plan.paths[path].turn_round(max_states);
    }
    let ends = [plan.paths[path].start(), plan.paths[path].end()];
    let [start_var, end_var] = ends.map(|end| end.var().expect("only a path between variables gets an offer"));
    let roots = match choice {
        Choice::Probes(rows, vars) => {
            let rows = rows.build(plan);
            let pairs = plan.push(Op::projection(rows), vars);
            Roots::Probes(vars.into_iter().fold(pairs, |pairs, var| only_bound(plan, pairs, var)))
        }
        Choice::Start(supply) | Choice::End(supply) => Roots::Rows(supply.build(plan, start_var)),
        Choice::EitherEnd { start, end } => {
            Roots::EitherEnd { start: start.build(plan, start_var), end: end.build(plan, end_var) }
        }
    };
    plan.set_roots(node, roots);
}
