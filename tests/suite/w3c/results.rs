//! Compares answers up to the labels of blank nodes, and the spelling of numbers and booleans of one type.

use std::path::Path;

use oxrdf::dataset::CanonicalizationAlgorithm;
use oxrdf::{BlankNode, Graph, Literal, NamedNode, Term, Triple};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput as Parsed};

use super::manifest::{objects, read_graph, text};

const RS: &str = "http://www.w3.org/2001/sw/DataAccess/tests/result-set#";

type Solution = Vec<(String, Term)>;

#[derive(Debug)]
pub enum Answer {
    Boolean(bool),
    /// The solutions, and whether their order is known.
    Solutions(Vec<Solution>, bool),
    Graph(Box<Graph>),
}

impl Answer {
    pub fn parse(bytes: &[u8], format: QueryResultsFormat) -> Answer {
        match QueryResultsParser::from_format(format).for_slice(bytes).unwrap() {
            Parsed::Boolean(truth) => Answer::Boolean(truth),
            Parsed::Solutions(solutions) => {
                let own = |row: sparesults::QuerySolution| {
                    row.iter().map(|(name, term)| (name.as_str().to_owned(), term.clone())).collect()
                };
                Answer::Solutions(solutions.map(|row| own(row.unwrap())).collect(), true)
            }
        }
    }

    pub fn of_triples(text: &str) -> Answer {
        Answer::Graph(Box::new(text.lines().map(|line| line.parse::<Triple>().unwrap()).collect()))
    }

    pub fn read(file: &Path) -> Answer {
        if let Some(format) = QueryResultsFormat::from_extension(file.extension().unwrap().to_str().unwrap()) {
            return Answer::parse(&std::fs::read(file).unwrap(), format);
        }
        let graph = read_graph(file);
        let set = graph
            .subject_for_predicate_object(oxrdf::vocab::rdf::TYPE, &NamedNode::new_unchecked(format!("{RS}ResultSet")));
        let Some(set) = set.map(|set| Term::from(set.into_owned())) else { return Answer::Graph(graph.into()) };
        let get = |subject: &Term, property| objects(&graph, subject, RS, property);
        if let Some(truth) = get(&set, "boolean").pop() {
            return Answer::Boolean(text(&truth) == "true");
        }
        let index = |solution: &Term| get(solution, "index").pop().map(|index| text(&index).parse::<u32>().unwrap());
        let binding = |binding: &Term| (text(&get(binding, "variable")[0]).to_owned(), get(binding, "value").remove(0));
        let mut solutions = get(&set, "solution");
        solutions.sort_by_key(index);
        let rows = solutions.iter().map(|solution| get(solution, "binding").iter().map(binding).collect()).collect();
        Answer::Solutions(rows, solutions.iter().all(|solution| index(solution).is_some()))
    }

    pub fn has_order(&self) -> bool {
        matches!(self, Answer::Solutions(_, true))
    }

    /// A text that is the same for equal answers.
    pub fn canonical(self, ordered: bool, lax: bool) -> String {
        let mut graph = match self {
            Answer::Boolean(truth) => return truth.to_string(),
            Answer::Graph(graph) => *graph,
            Answer::Solutions(mut solutions, _) => {
                solutions.iter_mut().for_each(|solution| solution.sort_by(|a, b| a.0.cmp(&b.0)));
                solutions.iter_mut().flatten().for_each(|binding| binding.1 = respell(binding.1.clone()));
                let mut rows: Vec<String> = solutions
                    .iter()
                    .map(|row| row.iter().map(|(name, term)| format!("?{name} {term} ")).collect())
                    .collect();
                if !ordered {
                    rows.sort();
                    rows.dedup_by(|a, b| lax && a == b);
                }
                if !solutions.iter().flatten().any(|binding| binding.1.is_blank_node()) {
                    return rows.join(".\n") + &rows.len().to_string();
                }
                let as_triples = |(index, solution): (i64, Solution)| {
                    let (row, place) = (BlankNode::default(), Literal::from(if ordered { index } else { 0 }));
                    let cells = solution.into_iter().chain([("#".to_owned(), place.into())]);
                    cells.map(move |(name, term)| {
                        Triple::new(row.clone(), NamedNode::new_unchecked(format!("v:{name}")), term)
                    })
                };
                (0..).zip(solutions).flat_map(as_triples).collect()
            }
        };
        graph.canonicalize(CanonicalizationAlgorithm::Unstable);
        let mut lines: Vec<String> = graph.iter().map(|triple| triple.to_string()).collect();
        lines.sort();
        lines.join("\n")
    }
}

/// SPARQL leaves it open how a computed number is written.
fn respell(term: Term) -> Term {
    let respelled = Term::from(spareval::ExpressionTerm::from(term.clone()));
    let kind = |term: &Term| {
        if let Term::Literal(literal) = term {
            literal.datatype().as_str().rsplit('#').next().map(str::to_owned)
        } else {
            None
        }
    };
    let is_number =
        ["integer", "decimal", "float", "double", "boolean"].contains(&kind(&term).as_deref().unwrap_or_default());
    if is_number && kind(&respelled) == kind(&term) { respelled } else { term }
}
