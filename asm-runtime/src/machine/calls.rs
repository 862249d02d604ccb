//! The calls that concern the results of events and of `process main`.

use super::Machine;
use super::processes::{SendError, SendErrorKind};
use crate::contract::call::{Call, NoResult, Pending, Returns};
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::{FrameOf, Reactive};
use crate::contract::program::Program;
pub(crate) use crate::engine::processes::Caller;
use crate::engine::processes::Calls;

impl<P: Reactive, O: Observer<P>> Machine<P, O> {
    /// Queues an event as [`send`](Self::send) does, and keeps its result for
    /// [`take_result`](Self::take_result).
    ///
    /// ```
    /// use asm_runtime::{Machine, asm};
    ///
    /// asm! {
    ///     machine Till {
    ///         dynamic takings: u32 = 0;
    ///         on coin(cents: u32): u32 { takings += cents; takings }
    ///     }
    /// }
    ///
    /// let mut machine = Machine::new(Till::new());
    /// let pending = machine.call(TillEvent::coin(50)).unwrap();
    /// assert_eq!(machine.take_result(&pending), None);
    /// machine.run().unwrap();
    /// assert_eq!(machine.take_result(&pending), Some(Ok(50)));
    /// ```
    ///
    /// # Errors
    /// If the machine has halted.
    #[inline(always)]
    pub fn call<T>(&mut self, call: Call<P, T>) -> Result<Pending<P, T>, SendError<P::Event>> {
        let Call { event, unwrap } = call;
        if P::Code::halted(self.state()) {
            return Err(SendError { kind: SendErrorKind::Halted, event });
        }
        Ok(Pending { number: self.admit_call(P::frame(event), Caller::Lasting), unwrap })
    }

    /// Takes the result of a call. It gives `None` before the call's process has ended, and once the
    /// result has been taken.
    #[inline(always)]
    pub fn take_result<T>(&mut self, pending: &Pending<P, T>) -> Option<Result<T, NoResult>> {
        // An edit may have halted the machine.
        self.settle();
        let calls = self.calls_mut()?;
        let result = match calls.take(pending.number)?.map(pending.unwrap) {
            None => Err(NoResult),
            Some(Ok(result)) => Ok(result),
            // The result is of another type than the claim, so its rightful holder may yet come.
            Some(Err(end)) => {
                calls.put_back(pending.number, end);
                return Some(Err(NoResult));
            }
        };
        self.observer.after_release(pending.number);
        Some(result)
    }

    /// Frees the result of a call, now or when it comes. The call's process runs on.
    pub fn forget<T>(&mut self, pending: Pending<P, T>) {
        self.forget_call(pending.number);
    }
}

impl<P: Returns, O: Observer<P>> Machine<P, O> {
    /// The result of `process main`, once that has returned. Other processes may still run then.
    /// If `main` declares no result, this is `()` once the machine has halted.
    pub fn result(&self) -> Option<&P::Output> {
        P::output(self.state(), self.calls().and_then(Calls::end_of_main))
    }
}

impl<P: Program, O: Observer<P>> Machine<P, O> {
    #[inline(always)]
    pub(crate) fn calls(&self) -> Option<&Calls<P>> {
        self.engine.scheduler.get().map(|scheduler| &scheduler.calls)
    }

    #[inline(always)]
    pub(crate) fn calls_mut(&mut self) -> Option<&mut Calls<P>> {
        self.engine.scheduler.get_mut().map(|scheduler| &mut scheduler.calls)
    }

    /// Queues the frame of an event, and gives the number of the call. The machine must not have halted.
    #[inline(always)]
    pub(crate) fn admit_call(&mut self, event: FrameOf<P>, caller: Caller) -> u64 {
        self.note_event(&event);
        let number = self.engine.scheduler.get_mut().map_or(0, |it| it.call(event, caller));
        self.observer.after_call(number);
        if caller == Caller::Passing {
            self.observer.after_release(number);
        }
        number
    }

    /// The same under a number of the caller's choice, which no other call may have.
    #[cfg(feature = "record")]
    pub(crate) fn admit_call_as(&mut self, event: FrameOf<P>, number: u64) {
        self.calls_mut().into_iter().for_each(|calls| calls.set_next_number(number));
        self.admit_call(event, Caller::Lasting);
    }

    /// Takes the frame with which the process of a call has ended. The inner `None` is no result.
    #[cfg(any(feature = "tokio", feature = "explore"))]
    pub(crate) fn take_end(&mut self, number: u64) -> Option<Option<FrameOf<P>>> {
        self.calls_mut()?.take(number)
    }

    pub(crate) fn forget_call(&mut self, number: u64) {
        self.calls_mut().into_iter().for_each(|calls| calls.forget(number));
        self.observer.after_release(number);
    }
}
