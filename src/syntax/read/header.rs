//! `REGISTER ... AS`.

use super::{Reader, all, first, has, part, parts};
use crate::fault::Fault;
use crate::syntax::{Pair, PathMode, Report, Rule, TimeOrder, at};

/// What an option decides. Two options may not decide the same thing.
#[derive(Clone, Copy, PartialEq)]
enum Choice {
    Mode,
    Order,
    Duplicates,
    Windows,
    Witnesses,
    Sustained,
}

impl<'a> Reader<'a> {
    pub(super) fn header(&mut self, header: &Pair<'a>, is_construct: bool) -> Result<(), Fault> {
        for pair in parts(header) {
            match pair.as_rule() {
                Rule::STREAM if is_construct => self.header.feeds_stream = true,
                Rule::STREAM => {
                    let fault = Fault::new("REGISTER STREAM needs a CONSTRUCT query, as a stream is made of triples");
                    return Err(at(fault.help("use REGISTER QUERY for a SELECT or an ASK"), &pair));
                }
                Rule::report => self.report(&pair)?,
                Rule::name => self.header.name = Some(self.name(&pair)?),
                Rule::word => self.header.name = Some(pair.as_str().to_owned()),
                Rule::every => self.header.every = Some(self.duration(&part(&pair, Rule::duration))?),
                _ => {}
            }
        }
        let mut chosen = Vec::new();
        for option in all(header, Rule::option) {
            let choice = self.option(&option)?;
            if chosen.contains(&choice) {
                return Err(at(
                    Fault::new("this option repeats or contradicts an earlier one").help("keep one"),
                    &option,
                ));
            }
            chosen.push(choice);
            let is_restricted = self.header.time_order.is_some() || self.header.path_mode != PathMode::Arbitrary;
            if self.header.sparql_duplicates && is_restricted {
                let fault = Fault::new("SPARQL DUPLICATES can't be used with an order or with simple paths");
                return Err(at(fault.help("those match each pair once, so leave one of the options out"), &option));
            }
        }
        Ok(())
    }

    fn option(&mut self, option: &Pair<'a>) -> Result<Choice, Fault> {
        Ok(match first(option).as_rule() {
            Rule::ARBITRARY => Choice::Mode,
            Rule::SIMPLE | Rule::ACYCLIC => {
                self.header.path_mode =
                    if has(option, Rule::CYCLES) { PathMode::SimpleCycles } else { PathMode::Simple };
                Choice::Mode
            }
            word @ (Rule::STRICTLY | Rule::ORDERED) => {
                let order = if word == Rule::STRICTLY { TimeOrder::Rising } else { TimeOrder::NeverFalling };
                self.header.time_order = Some(order);
                Choice::Order
            }
            Rule::SPARQL => {
                self.header.sparql_duplicates = true;
                Choice::Duplicates
            }
            Rule::WITNESSES => {
                self.header.witnesses = true;
                Choice::Witnesses
            }
            Rule::SUSTAINED => {
                self.header.sustained = Some(self.duration(&part(option, Rule::duration))?);
                Choice::Sustained
            }
            Rule::IMPLICIT => {
                let fault = Fault::new(
                    "IMPLICIT WINDOWS can't be used with aggregates, negation, OPTIONAL or LIMIT, or with CLOCK()",
                );
                let help = "expiry adds rows to such a query as well as removing them: use EXPLICIT WINDOWS";
                self.header.implicit_windows = true;
                self.implicit_fault = Some(at(fault.help(help), option));
                Choice::Windows
            }
            _ => Choice::Windows,
        })
    }

    /// `RSTREAM`, `ISTREAM` or `DSTREAM`, in the header or after the query's form.
    pub(super) fn report(&mut self, pair: &Pair<'a>) -> Result<(), Fault> {
        let report: Report = pair.as_str().parse().expect("the grammar has only known reports");
        let earlier = std::mem::replace(&mut self.header.report, report);
        if earlier == Report::Changes || earlier == report {
            return Ok(());
        }
        Err(at(Fault::new(format!("{} contradicts {}", pair.as_str(), earlier.name().to_uppercase())), pair))
    }
}
