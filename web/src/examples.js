// Queries to start from. They read the streams of `pathstream demo`, and each shows one feature.

/** @param {string} title @param {string} about @param {string} body */
function example(title, about, body) {
  return { title, about, text: `# ${about}\nPREFIX : <http://example.org/>\n${body}\n` };
}

export const EXAMPLES = [
  example(
    "Reachability",
    "Who reaches whom by a chain of follows, within the last minute?",
    `REGISTER QUERY reach AS
SELECT ?x ?y
FROM STREAM :social [RANGE 60s]
WHERE { ?x :follows+ ?y }`,
  ),
  example(
    "From one vertex",
    "Everyone whom Ada reaches, by follows and mentions in any order.",
    `REGISTER QUERY from-ada AS
SELECT ?person
FROM STREAM :social [RANGE 60s]
WHERE { :ada (:follows|:mentions)+ ?person }`,
  ),
  example(
    "Ranking",
    "The five accounts whose money spreads furthest.",
    `REGISTER QUERY spread AS
SELECT ?account (COUNT(?other) AS ?reached)
FROM STREAM :payments [RANGE 45s]
WHERE { ?account :pays+ ?other }
GROUP BY ?account
ORDER BY DESC(?reached)
LIMIT 5`,
  ),
  example(
    "Rings",
    "Whose money comes back to them, through three to five large payments in time order?",
    `REGISTER QUERY comeback USING ORDERED PATHS, SIMPLE CYCLES, WITNESSES AS
SELECT ?account
FROM STREAM :payments [RANGE 45s]
EDGE ?a :paysBig ?b { ?payment :from ?a ; :to ?b ; :amount ?amount FILTER(?amount > 1000) }
WHERE { ?account :paysBig{3,5} ?account }`,
  ),
  example(
    "Time order",
    "Where has each large payment gone on to, in up to three large payments made one after another?",
    `REGISTER QUERY trail USING STRICTLY ORDERED PATHS, WITNESSES AS
SELECT ?from ?to
FROM STREAM :payments [RANGE 30s]
EDGE ?a :paysBig ?b { ?payment :from ?a ; :to ?b ; :amount ?amount FILTER(?amount > 1000) }
WHERE { ?from :paysBig{2,3} ?to }`,
  ),
  example(
    "Static data",
    "Chains of follows that end in the city where they began.",
    `REGISTER QUERY neighbours AS
SELECT ?x ?y ?city
FROM STREAM :social [RANGE 60s]
WHERE {
  ?x :follows+ ?y .
  ?x :livesIn ?city .
  ?y :livesIn ?city .
  FILTER (?x != ?y)
}`,
  ),
  example(
    "Reports",
    "Every five seconds, the pairs that payments have newly connected.",
    `REGISTER ISTREAM new-links AS
SELECT ?from ?to
FROM STREAM :payments [RANGE 30s STEP 5s]
WHERE { ?from :pays+ ?to }`,
  ),
  example(
    "Yes or no",
    "Is any money going round in a circle right now?",
    `REGISTER QUERY any-ring AS
ASK
FROM STREAM :payments [RANGE 20s]
WHERE { ?account :pays+ ?account }`,
  ),
  example(
    "Simple paths",
    "Chains of follows and mentions that pass through nobody twice.",
    `REGISTER QUERY no-repeats USING SIMPLE PATHS AS
SELECT ?x ?y
FROM STREAM :social [RANGE 60s]
WHERE { ?x (:follows/:mentions)+ ?y }`,
  ),
  example(
    "Derived stream",
    "Turns chains of payments into a stream that other queries can read.",
    `REGISTER STREAM :flows AS
CONSTRUCT { ?from :funds ?to }
FROM STREAM :payments [RANGE 20s]
WHERE { ?from :pays+ ?to }`,
  ),
];

/** Triples that the examples match. */
export const SAMPLE_TRIPLES = [
  ["ada", "follows", "bob"],
  ["bob", "mentions", "cy"],
  ["bob", "follows", "dee"],
]
  .map((names) => `${names.map((name) => `<http://example.org/${name}>`).join(" ")} .\n`)
  .join("");
