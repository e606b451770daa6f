//! Asks a query why a row is in its answer.

use tokio::sync::oneshot;

use super::{Error, Query};
use crate::fault::Fault;
use crate::report::Why;
use crate::term::Term;

impl Query {
    /// Sends to `reply` the evidence for a row that has `bindings`. The query's thread searches for it between two
    /// changes, unless nobody is waiting by then.
    pub fn why(&self, bindings: Vec<(String, Term)>, reply: oneshot::Sender<Result<Why, Error>>) {
        let variables = self.plan.variables();
        if let Some((name, _)) = bindings.iter().find(|(name, _)| !variables.contains(name)) {
            let message = format!("the answer has no variable `{name}`; it has {}", variables.join(", "));
            let _ = reply.send(Err(Error::Input(Fault::new(message))));
            return;
        }
        self.call(move |evaluation| {
            if reply.is_closed() {
                return Ok(());
            }
            let why = match evaluation.why(&bindings)? {
                Ok(Some(why)) => Ok(why),
                Ok(None) => Err(Error::NotFound("that row is not in the answer".into())),
                Err(stop) => Err(Error::Conflict(format!("no witness could be found: {}", stop.0))),
            };
            // Whoever asked may have gone meanwhile.
            let _ = reply.send(why);
            Ok(())
        });
    }
}
