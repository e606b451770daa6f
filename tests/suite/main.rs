//! Tests of the product from outside: the real binary, real sockets, and the library's public API.

mod changes;
mod cli;
mod cluster;
mod connectors;
mod durability;
mod events;
mod faults;
mod guards;
mod http;
mod isolation;
mod language;
mod limits;
mod manual;
mod payments;
mod protocols;
mod random_queries;
mod slips;
mod sparql;
mod support;
mod tables;
mod w3c;
mod why;
