//! The evidence that comes with each added row of a query that says `USING WITNESSES`.

use crate::plan::Plan;
use crate::report;

/// Why a row is in the answer.
///
/// ```
/// use pathstream::{Engine, Event};
///
/// let engine = Engine::new();
/// let query = engine.register(
///     "REGISTER QUERY hops USING ORDERED PATHS, WITNESSES AS
///      SELECT ?y FROM STREAM :payments [RANGE 1h] WHERE { <e:ann> <e:pays>{2} ?y }",
/// )?;
/// let mut events = query.subscribe()?;
/// engine.push("payments", "<e:ann> <e:pays> <e:bob> . #@time 1000\n<e:bob> <e:pays> <e:cy> . #@time 2000")?;
///
/// let Some(Event::Changes { why, .. }) = events.nth(1) else { panic!("a row is added after the snapshot") };
/// let edges = why[0].paths[0].edges.as_ref().expect("the row rests on this path");
/// assert_eq!(edges[0].object.to_string(), "<e:bob>");
/// assert_eq!([edges[0].time, edges[1].time], [Some(1000), Some(2000)]);
/// # Ok::<(), pathstream::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Why {
    /// One for each of the query's path patterns, but for those under negation.
    pub paths: Vec<Witness>,
}

/// A shortest chain of edges that matches one path pattern.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Witness {
    /// The pattern, as a query would write it.
    pub pattern: String,
    /// From the pattern's subject to its object, and empty for the empty path.
    /// `None` if the row doesn't rest on this pattern, as with the other branch of a `UNION`.
    pub edges: Option<Vec<WitnessEdge>>,
}

/// A triple, or an edge that the query defines with `EDGE`. Times are milliseconds since 1970.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WitnessEdge {
    /// Its subject.
    pub subject: oxrdf::Term,
    /// Its predicate, or the name of a defined edge.
    pub predicate: oxrdf::Term,
    /// Its object.
    pub object: oxrdf::Term,
    /// Whether the path crosses it from object to subject.
    pub inverse: bool,
    /// When it arrived. `None` for static data, and for a defined edge unless paths are ordered.
    pub time: Option<i64>,
    /// When it leaves the window. `None` unless it is a triple in a window of time.
    pub expires: Option<i64>,
    /// For a defined edge, the solution behind it: each bound variable, without its `?`, and its term.
    pub bindings: Option<Vec<(String, oxrdf::Term)>>,
}

impl Why {
    pub(super) fn of(why: &report::Why, plan: &Plan) -> Why {
        let witness = |witness: &report::Witness| Witness {
            pattern: plan.pattern(&plan.paths[witness.path]),
            edges: witness.edges.as_ref().map(|edges| edges.iter().map(WitnessEdge::of).collect()),
        };
        Why { paths: why.paths.iter().map(witness).collect() }
    }
}

impl WitnessEdge {
    fn of(edge: &report::WitnessEdge) -> WitnessEdge {
        let [subject, predicate, object] = edge.triple.each_ref().map(|term| term.to_rdf());
        let bindings = edge.bindings.as_ref();
        WitnessEdge {
            subject,
            predicate,
            object,
            inverse: edge.inverse,
            time: edge.time,
            expires: edge.expires,
            bindings: bindings.map(|all| all.iter().map(|(name, term)| (name.clone(), term.to_rdf())).collect()),
        }
    }
}
