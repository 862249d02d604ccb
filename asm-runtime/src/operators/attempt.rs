//! `?` where it can return: an `Option` faults, and a `Result` returns its error.

pub enum Exit<R> {
    Fault,
    Return(R),
}

#[diagnostic::on_unimplemented(
    message = "`?` on `{Self}` cannot return from what gives `{R}`",
    label = "`?` takes an `Option`, or a `Result` whose error can be returned",
    note = "`.ok()?` fails the step on an error"
)]
pub trait Attempt<R> {
    type Value;

    fn attempt(self) -> Result<Self::Value, Exit<R>>;
}

#[diagnostic::do_not_recommend]
impl<T, R> Attempt<R> for Option<T> {
    type Value = T;

    #[inline(always)]
    fn attempt(self) -> Result<T, Exit<R>> {
        self.ok_or(Exit::Fault)
    }
}

#[diagnostic::do_not_recommend]
impl<'a, T, R> Attempt<R> for &'a Option<T> {
    type Value = &'a T;

    #[inline(always)]
    fn attempt(self) -> Result<&'a T, Exit<R>> {
        self.as_ref().attempt()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, T, R> Attempt<R> for &&'a Option<T> {
    type Value = &'a T;

    #[inline(always)]
    fn attempt(self) -> Result<&'a T, Exit<R>> {
        self.as_ref().attempt()
    }
}

impl<T, U, F, E: From<F>> Attempt<Result<U, E>> for Result<T, F> {
    type Value = T;

    #[inline(always)]
    fn attempt(self) -> Result<T, Exit<Result<U, E>>> {
        self.map_err(|error| Exit::Return(Err(error.into())))
    }
}

impl<'a, T, U, F: Clone, E: From<F>> Attempt<Result<U, E>> for &'a Result<T, F> {
    type Value = &'a T;

    #[inline(always)]
    fn attempt(self) -> Result<&'a T, Exit<Result<U, E>>> {
        self.as_ref().map_err(F::clone).attempt()
    }
}
