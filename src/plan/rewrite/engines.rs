//! The last step of planning: chooses the engine of each path, now that its direction and its roots are settled.

use crate::automaton::Dfa;
use crate::path::{Method, Program};
use crate::plan::{Execution, Keeps, Op, Plan, Roots, Source};

pub(super) fn choose(plan: &mut Plan, source: &Source) {
    for (node, stage) in plan.nodes.iter().zip(plan.stages()) {
        let Op::Path { path, roots, .. } = &node.op else { continue };
        let path = &mut plan.paths[*path];
        // The engines for roots that change, for orders and for rings need to tell a first step from any other.
        let is_plain = path.keeps == Keeps::Pairs && !roots.are_supplied() && !path.closes && path.order.is_none();
        let program = |dfa: &Dfa| {
            let dfa = if is_plain { dfa.clone() } else { dfa.with_own_start() };
            match path.keeps {
                Keeps::Cycles => Program { dfa, method: Method::Cycles },
                Keeps::Rings => Program { dfa, method: Method::Rings },
                Keeps::Pairs | Keeps::Ends => Program::choose(dfa, source.engine, path.revisits(), path.time_order()),
            }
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
