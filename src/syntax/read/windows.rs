//! The declarations of windows, and the blocks that read them.

use super::{Reader, first, has, part, parts};
use crate::fault::{Fault, brief};
use crate::syntax::{DEFAULT_STREAM, Extent, Pair, Rule, Window, Within, at, child};
use crate::term::Term;
use crate::time::{LONGEST, Millis, Span, parse_duration};

impl<'a> Reader<'a> {
    /// `FROM STREAM` or `FROM NAMED WINDOW`.
    pub(super) fn declare_window(&mut self, pair: &Pair<'a>) -> Result<(), Fault> {
        let mut window = self.window(pair, true)?;
        let is_named = has(pair, Rule::NAMED);
        if let Some(name) = child(pair, Rule::name) {
            window.name = Some(self.name(&name)?);
            if is_named {
                self.named_windows.push(self.windows.len());
            }
        } else if is_named {
            window.name = window.stream.clone();
            window.is_named_graph = true;
        }
        self.windows.push(window);
        Ok(())
    }

    /// Settles what depends on the whole query.
    pub(super) fn finish_windows(&mut self) {
        for &index in &self.named_windows {
            self.windows[index].in_default_graph = !self.has_window_block;
        }
        if self.windows.is_empty() {
            self.windows.push(Window {
                name: None,
                stream: Some(DEFAULT_STREAM.to_owned()),
                extent: Extent::All,
                in_default_graph: true,
                is_named_graph: false,
            });
        }
    }

    /// What a `GRAPH`, `WINDOW` or `STREAM` block reads.
    pub(super) fn within(&mut self, block: &Pair<'a>) -> Result<Within, Fault> {
        match block.as_rule() {
            Rule::stream_block => {
                let window = self.window(block, false)?;
                if !self.windows.contains(&window) {
                    self.windows.push(window.clone());
                }
                Ok(Within::Window(self.windows.iter().take_while(|known| **known != window).count()))
            }
            Rule::window_block => self.named_window(block),
            _ => {
                let Some(iri) = child(block, Rule::iri) else {
                    return Ok(Within::EachGraph(self.variable(&part(block, Rule::variable))));
                };
                let iri = self.iri(&first(&iri))?;
                let window = self.windows.iter().position(|window| window.name.as_ref() == Some(&iri));
                Ok(window.map_or_else(|| Within::Graph(Term::iri(&iri)), Within::Window))
            }
        }
    }

    fn named_window(&mut self, block: &Pair<'a>) -> Result<Within, Fault> {
        self.has_window_block = true;
        let written = child(block, Rule::name).unwrap_or_else(|| part(block, Rule::variable));
        let name = (written.as_rule() == Rule::name).then(|| self.name(&written)).transpose()?;
        match self.windows.iter().position(|known| known.name.is_some() && (name.is_none() || known.name == name)) {
            Some(index) if name.is_some() => Ok(Within::Window(index)),
            Some(_) => Ok(Within::EachWindow(self.variable(&written))),
            None => {
                let fault = Fault::new(format!("no window `{}` is declared", brief(written.as_str())));
                Err(at(fault.help("declare it with FROM NAMED WINDOW name ON stream [RANGE ...]"), &written))
            }
        }
    }

    /// The unnamed window on the stream that `pair` gives. With no brackets it is unbounded.
    fn window(&self, pair: &Pair<'a>, in_default_graph: bool) -> Result<Window, Fault> {
        let stream = child(&part(pair, Rule::stream), Rule::name).map(|name| self.name(&name)).transpose()?;
        let extent = child(pair, Rule::window).map_or(Ok(Extent::All), |brackets| self.extent(&brackets))?;
        Ok(Window { name: None, stream, extent, in_default_graph, is_named_graph: false })
    }

    fn extent(&self, window: &Pair<'a>) -> Result<Extent, Fault> {
        let mut lengths = Vec::new();
        for pair in parts(window) {
            match pair.as_rule() {
                Rule::duration => lengths.push(self.duration(&pair)?),
                Rule::count => lengths.push(count(&pair)?),
                Rule::delay => self.check_delay(&pair, lengths[0])?,
                _ => {}
            }
        }
        let Some(&range) = lengths.first() else {
            return Ok(if has(window, Rule::NOW) { Extent::Time { range: 1, step: None } } else { Extent::All });
        };
        let counts = has(window, Rule::TRIPLES);
        let tumbles = has(window, Rule::TUMBLING) || (has(window, Rule::RANGE) && counts);
        let step = lengths.get(1).copied().or(tumbles.then_some(range));
        Ok(if counts { Extent::Count { range, step } } else { Extent::Time { range, step } })
    }

    /// The `- d` of `TO NOW - d`, which must be zero.
    fn check_delay(&self, delay: &Pair<'a>, range: Millis) -> Result<(), Fault> {
        let length = self.duration_or_zero(&part(delay, Rule::duration))?;
        if length == 0 {
            return Ok(());
        }
        let help = format!(
            "declare two windows, [RANGE {}] and [RANGE {}], and write WINDOW :long {{ ... }} MINUS {{ WINDOW :short \
             {{ ... }} }}",
            Span(range),
            Span(length)
        );
        Err(at(Fault::new("a window can't end in the past").help(help), delay))
    }

    pub(super) fn duration(&self, pair: &Pair<'a>) -> Result<Millis, Fault> {
        match self.duration_or_zero(pair)? {
            0 => Err(at(Fault::new("a duration here must be at least 1 ms"), pair)),
            length => Ok(length),
        }
    }

    fn duration_or_zero(&self, pair: &Pair<'a>) -> Result<Millis, Fault> {
        parse_duration(pair.as_str(), self.unit).map_err(|message| at(Fault::new(message), pair))
    }
}

fn count(pair: &Pair<'_>) -> Result<i64, Fault> {
    let count = pair.as_str().parse().ok().filter(|count| (1..=LONGEST).contains(count));
    count.ok_or_else(|| at(Fault::new(format!("a number of triples must be from 1 to {LONGEST}")), pair))
}
