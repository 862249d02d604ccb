//! `?` in an `async` block, from which nothing returns.

use core::convert::Infallible;

use super::attempt::{Attempt, Exit};

#[diagnostic::on_unimplemented(
    message = "`?` on `{Self}` cannot leave an `async` block",
    label = "here `?` takes only an `Option`",
    note = "move the block's code to a process that gives a `Result`, await that in the block, and use `?` in the arm"
)]
pub trait InBlock {
    type Value;

    fn attempt(self) -> Result<Self::Value, Exit<Infallible>>;
}

macro_rules! options {
    ($($option:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T> InBlock for $option {
            type Value = <Self as Attempt<Infallible>>::Value;

            #[inline(always)]
            fn attempt(self) -> Result<Self::Value, Exit<Infallible>> {
                Attempt::attempt(self)
            }
        }
    )*};
}

options!(Option<T>, &Option<T>, &&Option<T>);
