//! Asks a query why a row is in its answer.

use super::{Error, Query};
use crate::fault::Fault;
use crate::report::Why;
use crate::term::Term;

impl Query {
    /// The evidence for a row that has `bindings`. The query's thread searches for it between two changes.
    pub fn why(&self, bindings: Vec<(String, Term)>) -> Result<Why, Error> {
        let variables = self.plan.variables();
        if let Some((name, _)) = bindings.iter().find(|(name, _)| !variables.contains(name)) {
            let known = variables.join(", ");
            return Err(Error::Input(Fault::new(format!("the answer has no variable `{name}`; it has {known}"))));
        }
        let found = self.wait(|reply| {
            self.call(move |evaluation| {
                // Whoever asked may have gone.
                let _ = reply.send(evaluation.why(&bindings)?);
                Ok(())
            });
        })?;
        let why = found.map_err(|stop| Error::Conflict(format!("no witness could be found: {}", stop.0)))?;
        why.ok_or_else(|| Error::NotFound("that row is not in the answer".into()))
    }
}
