//! The hook that saves the machine.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use core::error::Error;
use core::pin::Pin;

use super::{Driver, DriverError, Outcome};
use crate::engine::exchange::Carrier;
use crate::engine::observer::Observer;
use crate::machine::Machine;
use crate::notions::program::Program;

pub type Saving = Pin<Box<dyn Future<Output = Result<(), Box<dyn Error + Send + Sync>>> + Send>>;
pub type Hook<P, O> = Box<dyn FnMut(&Machine<P, O>) -> Saving + Send>;

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// Calls `save` before queries go out, after replies and edits come in, and at the end. The
    /// driver waits for the future, so serialize in the closure and write in the future.
    #[must_use]
    pub fn persist<F, E>(
        mut self,
        mut save: impl FnMut(&Machine<P, O>) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Into<Box<dyn Error + Send + Sync>>,
    {
        self.hook = Some(Box::new(move |machine| {
            let saving = save(machine);
            Box::pin(async move { saving.await.map_err(Into::into) })
        }));
        self.is_unsaved = true;
        self
    }

    pub(super) async fn save(&mut self) -> Outcome<P> {
        loop {
            if let Some(saving) = &mut self.saving {
                let saved = saving.await;
                self.saving = None;
                self.is_unsaved |= saved.is_err();
                saved.map_err(DriverError::Persist)?;
            }
            if !core::mem::take(&mut self.is_unsaved) {
                return Ok(());
            }
            // The machine forgets a message once it is taken, but a crash must not lose it.
            let unsent = self.flights.unsent();
            let tickets: BTreeSet<_> = unsent.iter().map(|(ticket, _)| *ticket).collect();
            self.put_back(unsent);
            self.saving = self.hook.as_mut().map(|hook| hook(&self.machine));
            if let Some(exchange) = self.machine.engine.exchange.get_mut() {
                exchange.outbox.retain(|(ticket, _)| !tickets.contains(ticket));
            }
        }
    }
}
