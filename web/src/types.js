// The shapes of the server's JSON, and of a view. This file is read by the type checker and never loaded.

/**
 * @typedef {{type: "uri" | "bnode" | "literal", value: string, datatype?: string, "xml:lang"?: string}} Term
 * @typedef {Record<string, Term | undefined>} Row
 * @typedef {Record<string, string>} Prefixes
 */

/**
 * @typedef {object} Figures
 * @property {number | null} time
 * @property {number} rows
 * @property {number} added
 * @property {number} removed
 * @property {number} triples
 * @property {number} dropped
 * @property {number} errors
 * @property {string | null} latest_error
 * @property {number} window
 * @property {number} backlog
 * @property {number} bytes
 * @property {{count: number, sum: number, p50: number, p99: number}} latency In microseconds.
 */

/**
 * @typedef {object} Query
 * @property {string} name
 * @property {number} revision
 * @property {"select" | "ask" | "construct"} form
 * @property {"changes" | "rstream" | "istream" | "dstream"} report
 * @property {boolean} implicit
 * @property {boolean} ordered
 * @property {string[]} variables
 * @property {string[]} written_variables The same, in the order in which to show them.
 * @property {{iri: string}[]} streams
 * @property {"running" | "stopped"} status
 * @property {string | null} reason
 * @property {string[]} warnings
 * @property {Figures} figures
 */

/**
 * @typedef {object} Automaton
 * @property {string} pattern
 * @property {string} engine
 * @property {string | null} roots
 * @property {string | null} keeps
 * @property {boolean} reversed
 * @property {number} states
 * @property {number[]} finals
 * @property {{from: number, to: number, label: string}[]} transitions
 */

/**
 * @typedef {object} Definition
 * @property {string} text
 * @property {Record<string, string>} options The parameters that it was registered with.
 * @property {Prefixes} prefixes
 * @property {string} plan
 * @property {Automaton[]} automata
 */

/** @typedef {Query & Definition} Details */

/**
 * @typedef {object} Stream
 * @property {string} name
 * @property {string} iri
 * @property {number | null} time
 * @property {"wall" | "event"} clock
 * @property {number} retention
 * @property {number} lateness
 * @property {number} accepted
 * @property {number} late
 * @property {number} held
 * @property {number} retained
 * @property {string[]} queries
 */

/**
 * @typedef {object} Edge
 * @property {Term} subject
 * @property {Term} predicate
 * @property {Term} object
 * @property {number | null} time
 * @property {number | null} expires
 * @property {boolean} inverse
 * @property {[number, number]} states
 * @property {Row} [bindings] The solution behind a defined edge.
 */

/**
 * @typedef {{paths: (Edge[] | null)[], automata: number[], time: number | null}} Why
 * @typedef {{detail: string, line?: number, column?: number}} Cause
 * @typedef {{accepted: number, late: number, held: number, skipped: number, time: number | null, errors?: Cause[],
 *   warnings?: string[]}} Receipt
 * @typedef {{time: number, cause: "arrival" | "expiry", added: Row[], removed: Row[], why?: Why[]}} Changes
 */

/**
 * @typedef {{name: string, role: string | null, types: string[], examples: string[]}} Column
 * @typedef {{time: number | null, deleted: boolean, subject: string, predicate: string, object: string}} SampleTriple
 * @typedef {{iri: string, triples: number}} PredicateCount
 * @typedef {{predicates: PredicateCount[], counted: number, complete: boolean, latest: SampleTriple[]}} Sample
 */

/**
 * @typedef {object} Preview The reply to a dry run.
 * @property {string | null} format
 * @property {"edges" | "records" | "map" | null} read_as
 * @property {string | null} delimiter
 * @property {number | null} header_line
 * @property {Column[]} columns
 * @property {number | null} earliest
 * @property {number | null} latest
 * @property {number} triples
 * @property {number} deletions
 * @property {number} out_of_order
 * @property {SampleTriple[]} first
 * @property {Cause[]} errors
 * @property {string[]} warnings
 */

/**
 * A part of the page. `update` is called after each poll of the server.
 * @typedef {{element: HTMLElement, update?: () => void, dispose?: () => void}} View
 */

export {};
