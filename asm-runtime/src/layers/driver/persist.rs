//! The hook that saves the machine, and those who wait for it.

use alloc::boxed::Box;
use alloc::format;
use alloc::vec::Vec;
use core::error::Error;
use core::future::poll_fn;
use core::pin::Pin;
use core::task::Poll;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::tasks::{Panic, message};
use crate::contract::program::Program;
use crate::machine::Machine;

pub type SaveError = Box<dyn Error + Send + Sync>;
type Saving = Pin<Box<dyn Future<Output = Result<(), SaveError>> + Send>>;
type Hook<P, O> = Box<dyn FnMut(&Machine<P, O>) -> Saving + Send>;
/// Tells someone that what they saw or did is saved.
pub type Receipt = Box<dyn FnOnce() + Send>;

pub struct Saver<P: Program, O> {
    hook: Option<Hook<P, O>>,
    pub is_due: bool,
    saving: Option<Saving>,
    receipts: Vec<Receipt>,
    /// How many of the receipts the save in progress covers.
    covered: usize,
}

impl<P: Program, O> Saver<P, O> {
    pub fn new() -> Self {
        Self { hook: None, is_due: false, saving: None, receipts: Vec::new(), covered: 0 }
    }

    pub fn set_hook<F, E>(&mut self, mut save: impl FnMut(&Machine<P, O>) -> F + Send + 'static)
    where
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Into<SaveError>,
    {
        self.hook = Some(Box::new(move |machine| {
            let saving = save(machine);
            Box::pin(async move { saving.await.map_err(Into::into) })
        }));
        self.is_due = true;
    }

    pub fn has_hook(&self) -> bool {
        self.hook.is_some()
    }

    pub fn is_saving(&self) -> bool {
        self.saving.is_some()
    }

    pub fn has_receipts(&self) -> bool {
        !self.receipts.is_empty()
    }

    pub fn once_saved(&mut self, receipt: Receipt) {
        if self.has_hook() {
            self.receipts.push(receipt);
            self.is_due = true;
        } else {
            receipt();
        }
    }

    pub fn begin(&mut self, machine: &Machine<P, O>) -> Result<(), SaveError> {
        if let Some(hook) = &mut self.hook {
            self.saving = Some(catch_unwind(AssertUnwindSafe(|| hook(machine))).map_err(panicked)?);
        }
        self.is_due = false;
        self.covered = self.receipts.len();
        Ok(())
    }

    /// Waits for the save in progress, if there is one.
    pub async fn finish(&mut self) -> Result<(), SaveError> {
        let Some(saving) = &mut self.saving else { return Ok(()) };
        let saved = poll_fn(|context| {
            let poll = catch_unwind(AssertUnwindSafe(|| saving.as_mut().poll(context)));
            poll.unwrap_or_else(|panic| Poll::Ready(Err(panicked(panic))))
        });
        let saved = saved.await;
        self.saving = None;
        self.is_due |= saved.is_err();
        saved.map(|()| self.receipts.drain(..self.covered).for_each(|receipt| receipt()))
    }
}

fn panicked(panic: Panic) -> SaveError {
    format!("the hook panicked: {}", message(&panic)).into()
}
