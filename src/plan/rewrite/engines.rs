//! The last step of planning: chooses the engine of each path, now that its direction and its roots are settled.

use crate::automaton::Dfa;
use crate::path::{Method, Program};
use crate::plan::{Execution, Keeps, Op, Plan, Roots, Source};

pub(super) fn choose(plan: &mut Plan, source: &Source) {
    for (node, stage) in plan.nodes.iter().zip(plan.stages()) {
        let Op::Path { path, roots, .. } = &node.op else { continue };
        let path = &mut plan.paths[*path];
        let program = |dfa: &Dfa| match path.keeps {
            Keeps::Cycles => Program { dfa: dfa.with_own_start(), method: Method::Cycles },
            // First steps are handed to the engine apart from the others, so no other step may be in the start state.
            Keeps::Ends => Program::choose(dfa.with_own_start(), source.engine, path.simple),
            Keeps::Pairs if roots.are_supplied() => Program::choose(dfa.with_own_start(), source.engine, path.simple),
            Keeps::Pairs => Program::choose(dfa.clone(), source.engine, path.simple),
        };
        let turned = match roots {
            Roots::EitherEnd { .. } | Roots::Probes(_) => path.reverse_automaton(source.limits.max_states),
            _ => None,
        };
        path.execution = Some(Execution {
            stratum: stage - 1,
            program: program(&path.automaton.dfa),
            turned: turned.map(|automaton| program(&automaton.dfa)),
            counts_vertices: path.automaton.dfa.is_nullable() && !matches!(roots, Roots::Constant(_)),
        });
    }
}
