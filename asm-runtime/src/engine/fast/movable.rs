//! The state cell of a program without queries or processes.
//!
//! The optimiser will not hold back a store to memory that the caller can see. So for a long run
//! of a query-free machine, the state moves to the stack, from where it goes into registers.
//!
//! Without this the benchmark `fib` takes 1.1 to 1.5 times as many instructions. A loop over tables
//! takes between 0.8 and 1.2 times as many, as the registers happen to fall.

use crate::contract::state_cell::StateCell;

/// A larger state would not fit in registers, and moving it would cost more than a short run.
const MAX_MOVED_BYTES: usize = 256;

/// The option is empty only inside `lend`.
pub struct Movable<P>(Option<P>);

const AWAY: &str = "the state is away only while the machine runs";

/// Brings the state back, also after a panic.
struct Loan<'a, P> {
    cell: &'a mut Option<P>,
    state: Option<P>,
}

impl<P> Drop for Loan<'_, P> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.cell = self.state.take();
    }
}

impl<P> StateCell<P> for Movable<P> {
    fn new(state: P) -> Self {
        Self(Some(state))
    }

    #[inline(always)]
    fn get(&self) -> &P {
        self.0.as_ref().expect(AWAY)
    }

    #[inline(always)]
    fn get_mut(&mut self) -> &mut P {
        self.0.as_mut().expect(AWAY)
    }

    fn into_inner(self) -> P {
        self.0.expect(AWAY)
    }

    #[inline(always)]
    fn lend<T>(&mut self, run: impl FnOnce(&mut P) -> T) -> T {
        if size_of::<P>() > MAX_MOVED_BYTES {
            return run(self.get_mut());
        }
        let mut loan = Loan { state: self.0.take(), cell: &mut self.0 };
        run(loan.state.as_mut().expect(AWAY))
    }
}
