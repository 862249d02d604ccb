//! A part of a machine that only some programs have.
//!
//! The program's code says by a type whether it has queries, choices or processes. A machine without
//! one of them has neither the memory nor the code for it.

/// Whether a program has some part: [`Present`] or [`Absent`].
pub trait Presence {
    const IS_PRESENT: bool;
    /// The part itself, or `()`.
    type Stored<T>;

    fn store<T>(make: impl FnOnce() -> T) -> Self::Stored<T>;
    fn get<T>(stored: &Self::Stored<T>) -> Option<&T>;
    fn get_mut<T>(stored: &mut Self::Stored<T>) -> Option<&mut T>;
}

pub enum Present {}

impl Presence for Present {
    const IS_PRESENT: bool = true;
    type Stored<T> = T;

    #[inline(always)]
    fn store<T>(make: impl FnOnce() -> T) -> T {
        make()
    }

    #[inline(always)]
    fn get<T>(stored: &T) -> Option<&T> {
        Some(stored)
    }

    #[inline(always)]
    fn get_mut<T>(stored: &mut T) -> Option<&mut T> {
        Some(stored)
    }
}

pub enum Absent {}

impl Presence for Absent {
    const IS_PRESENT: bool = false;
    type Stored<T> = ();

    #[inline(always)]
    fn store<T>(_: impl FnOnce() -> T) {}

    #[inline(always)]
    fn get<T>((): &()) -> Option<&T> {
        None
    }

    #[inline(always)]
    fn get_mut<T>((): &mut ()) -> Option<&mut T> {
        None
    }
}

/// An `Option<T>` whose variant is known at compile time.
pub(crate) struct Optional<Has: Presence, T>(Has::Stored<T>);

impl<Has: Presence, T> Optional<Has, T> {
    #[inline(always)]
    pub fn new(make: impl FnOnce() -> T) -> Self {
        Self(Has::store(make))
    }

    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        Has::get(&self.0)
    }

    #[inline(always)]
    pub fn get_mut(&mut self) -> Option<&mut T> {
        Has::get_mut(&mut self.0)
    }
}

impl<Has: Presence, T: Clone> Clone for Optional<Has, T> {
    #[inline(always)]
    fn clone(&self) -> Self {
        Self::new(|| self.get().expect("only a part that is present is made").clone())
    }

    #[inline(always)]
    fn clone_from(&mut self, source: &Self) {
        if let Some((own, source)) = self.get_mut().zip(source.get()) {
            own.clone_from(source);
        }
    }
}
