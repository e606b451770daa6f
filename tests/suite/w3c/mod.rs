//! One runner for the W3C's suites and for our own streaming cases in `w3c-fixtures/`.

mod manifest;
mod results;

use std::path::{Path, PathBuf};

use manifest::{Case, iri, read_graph};
use results::Answer;

use crate::support::{Folder, Outcome, pathstream, root, skip};

fn official() -> Option<PathBuf> {
    let suite = std::env::var_os("W3C_TESTS").map_or_else(|| root().join("../shared/w3c"), PathBuf::from);
    suite.canonicalize().inspect_err(|_| skip("the W3C's tests: W3C_TESTS doesn't point at them")).ok()
}

fn name(path: &Path) -> String {
    path.to_str().unwrap().to_owned()
}

fn run(case: &Case, args: &[String], input: &str) -> Outcome {
    let outcome = pathstream(
        case.action.parent().unwrap(),
        &args.iter().map(String::as_str).collect::<Vec<_>>(),
        input.as_bytes(),
    );
    assert!(outcome.code == 0 || outcome.code == 1, "{}: exit {}: {}", case.name, outcome.code, outcome.err);
    outcome
}

fn succeeded(outcome: Outcome) -> Result<String, String> {
    if outcome.code == 0 { Ok(outcome.out) } else { Err(outcome.err) }
}

fn same(found: String, expected: String) -> Result<(), String> {
    if found == expected { Ok(()) } else { Err(format!("found\n{found}\nexpected\n{expected}")) }
}

/// Compares the final answer of `query`, given `flags` and `input`, with the case's.
fn evaluate(case: &Case, query: &Path, flags: Vec<String>, input: &str) -> Result<(), String> {
    let expected = Answer::read(case.result.as_ref().unwrap());
    let is_graph = matches!(expected, Answer::Graph(_));
    let args =
        ["run", &name(query), "--final", "--format", if is_graph { "ntriples" } else { "json" }].map(str::to_owned);
    let out = succeeded(run(case, &[&args[..], &flags].concat(), input))?;
    let found = match is_graph {
        true => Answer::of_triples(&out),
        false => Answer::parse(out.as_bytes(), sparesults::QueryResultsFormat::Json),
    };
    let text = std::fs::read_to_string(query).unwrap().to_uppercase();
    let ordered = expected.has_order() && text.rsplit('}').next().unwrap().contains("ORDER BY");
    same(found.canonical(ordered, case.lax), expected.canonical(ordered, case.lax))
}

fn static_data(case: &Case) -> Vec<String> {
    let parser = spargebra::SparqlParser::new().with_base_iri(iri(&case.action)).unwrap();
    let dataset = parser
        .parse_query(&std::fs::read_to_string(&case.action).unwrap())
        .ok()
        .and_then(|query| query.dataset().cloned());
    let named_in_query =
        dataset.into_iter().flat_map(|dataset| [dataset.default, dataset.named.unwrap_or_default()].concat());
    let mut named: Vec<PathBuf> =
        named_in_query.map(|graph| manifest::path(graph.as_str())).chain(case.graph_data.clone()).collect();
    named.sort();
    named.dedup();
    let named = named.iter().map(|file| format!("--data={}={}", iri(file), name(file)));
    case.data.iter().map(|file| format!("--data={}", name(file))).chain(named).collect()
}

/// The order of changes within one time is not defined.
fn by_time(changes: &str) -> String {
    let mut lines: Vec<&str> = changes.lines().collect();
    lines.chunk_by_mut(|a, b| a.split('\t').next() == b.split('\t').next()).for_each(<[_]>::sort_unstable);
    lines.join("\n")
}

fn check(case: &Case) -> Result<(), String> {
    let action = name(&case.action);
    match case.kind.as_str() {
        "QueryEvaluationTest" => evaluate(case, &case.action, static_data(case), ""),
        "StreamTest" => ["sets", "tree"].into_iter().try_for_each(|engine| {
            let mut args = vec!["run".into(), action.clone(), format!("--engine={engine}")];
            args.extend(case.input.iter().map(|file| name(file)).chain(static_data(case)).chain(case.flags.clone()));
            same(
                by_time(&succeeded(run(case, &args, ""))?),
                by_time(&std::fs::read_to_string(case.result.as_ref().unwrap()).unwrap()),
            )
        }),
        kind => {
            let is_query = action.ends_with(".rq");
            let args = if is_query {
                vec!["explain".into(), action]
            } else {
                vec!["run".into(), "-".into(), action, "--final".into()]
            };
            match (succeeded(run(case, &args, "CONSTRUCT WHERE { ?s ?p ?o }")), kind.contains("Negative")) {
                (Ok(_), true) => Err("it was accepted".into()),
                (Err(_), true) => Ok(()),
                (Ok(triples), _) if !is_query => {
                    let found = Answer::of_triples(&triples);
                    same(
                        found.canonical(false, false),
                        Answer::Graph(read_graph(&case.action).into()).canonical(false, false),
                    )
                }
                (outcome, _) => outcome.map(drop),
            }
        }
    }
}

/// Runs the `count` cases whose kind has `kind` in it. Exactly those in `misses.tsv` must fail.
fn run_suite(suite: &Path, manifest: &str, kind: &str, count: usize) {
    let misses = std::fs::read_to_string(root().join("w3c-fixtures/misses.tsv")).unwrap();
    let cases: Vec<Case> =
        manifest::cases(suite, &suite.join(manifest)).into_iter().filter(|case| case.kind.contains(kind)).collect();
    assert_eq!(cases.len(), count);
    let surprise =
        |case: &Case| match (check(case), misses.lines().any(|line| line.split('\t').next() == Some(&case.name))) {
            (Ok(()), true) => Some(format!("{} passes now: take it off the list", case.name)),
            (Err(why), false) => Some(format!("FAILED {}: {why}", case.name)),
            _ => None,
        };
    let surprises: Vec<String> = cases.iter().filter_map(surprise).collect();
    assert!(surprises.is_empty(), "{}", surprises.join("\n\n"));
}

fn run_official(manifest: &str, kind: &str, count: usize) {
    official().into_iter().for_each(|suite| run_suite(&suite, manifest, kind, count));
}

#[test]
fn our_streaming_cases() {
    let suite = root().join("w3c-fixtures");
    let queries = std::fs::read_dir(suite.join("streaming"))
        .unwrap()
        .filter(|file| file.as_ref().unwrap().path().extension().unwrap() == "tsv");
    run_suite(&suite, "streaming/manifest.ttl", "StreamTest", queries.count());
}

#[test]
fn sparql_11_evaluation() {
    run_official("sparql11/manifest-sparql11-query.ttl", "Evaluation", 225);
}

#[test]
fn sparql_10_evaluation() {
    run_official("sparql10/manifest-evaluation.ttl", "Evaluation", 283);
}

#[test]
fn sparql_syntax() {
    run_official("sparql11/manifest-sparql11-query.ttl", "Syntax", 103);
    run_official("sparql10/manifest-syntax.ttl", "Syntax", 199);
}

#[test]
fn n_triples_and_n_quads() {
    run_official("rdf11/rdf-n-triples/manifest.ttl", "Syntax", 70);
    run_official("rdf11/rdf-n-quads/manifest.ttl", "Syntax", 87);
}

/// The data arrives shuffled, among other triples over the same terms that then expire or are deleted.
#[test]
fn property_paths_streamed() {
    let Some(suite) = official() else { return };
    let cases = manifest::cases(&suite, &suite.join("sparql11/property-path/manifest.ttl"));
    assert_eq!(cases.len(), 33);
    for (seed, case) in (0..).zip(&cases).filter(|(_, case)| case.graph_data.is_empty()) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let data: Vec<[String; 3]> = (case.data.iter())
            .flat_map(|file| {
                read_graph(file)
                    .iter()
                    .map(|t| [t.subject.to_string(), t.predicate.to_string(), t.object.to_string()])
                    .collect::<Vec<_>>()
            })
            .collect();
        let mut noise = |count: usize| -> Vec<String> {
            let mut any = |at: usize| {
                rng.choice(&data).filter(|_| rng.u8(..5) > 0).map_or("<e:noise>".into(), |triple| triple[at].clone())
            };
            let triples = (0..count).map(|_| [any(0), any(1), any(if count.is_multiple_of(2) { 0 } else { 2 })]);
            triples.filter(|triple| !data.contains(triple)).map(|triple| triple.join(" ") + " .\n").collect()
        };
        let (expiring, deleted) = (noise(12), noise(13));
        let mut middle: Vec<String> =
            data.iter().map(|triple| triple.join(" ") + " .\n").chain(deleted.clone()).collect();
        rng.shuffle(&mut middle);
        let stream = format!(
            "#@time 0\n{}#@time 50\n{}#@time 60\n{}#@time 120\n",
            expiring.concat(),
            middle.concat(),
            deleted.iter().map(|line| format!("D {line}")).collect::<String>()
        );

        let (text, folder) = (std::fs::read_to_string(&case.action).unwrap(), Folder::new());
        let at = text.to_uppercase().find("WHERE").into_iter().chain(text.find('{')).min().unwrap();
        folder.write(
            "q.rq",
            format!("BASE <{}> {} FROM STREAM <e:s> [RANGE 100] {}", iri(&case.action), &text[..at], &text[at..]),
        );
        for engine in ["sets", "tree"] {
            evaluate(case, &folder.path("q.rq"), vec![format!("--engine={engine}")], &stream)
                .unwrap_or_else(|why| panic!("{}: {why}", case.name));
        }
    }
}
