//! Where a machine keeps its state.

/// Holds the state of a machine. The generator picks the cell that suits the program.
pub trait StateCell<P> {
    fn new(state: P) -> Self;
    fn get(&self) -> &P;
    fn get_mut(&mut self) -> &mut P;
    fn into_inner(self) -> P;
    /// Gives `run` the state for a run of many steps.
    fn lend<T>(&mut self, run: impl FnOnce(&mut P) -> T) -> T;
}

/// The state stays where it is.
pub struct Fixed<P>(P);

impl<P> StateCell<P> for Fixed<P> {
    fn new(state: P) -> Self {
        Self(state)
    }

    #[inline(always)]
    fn get(&self) -> &P {
        &self.0
    }

    #[inline(always)]
    fn get_mut(&mut self) -> &mut P {
        &mut self.0
    }

    fn into_inner(self) -> P {
        self.0
    }

    #[inline(always)]
    fn lend<T>(&mut self, run: impl FnOnce(&mut P) -> T) -> T {
        run(&mut self.0)
    }
}
