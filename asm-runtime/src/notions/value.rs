//! What the machine needs of the values in locations, queries and replies.

use alloc::format;
use core::fmt::Debug;

/// It has no supertraits, so that as a bound it says nothing about the user's own operators.
#[diagnostic::on_unimplemented(
    message = "a machine's values must be `Clone + PartialEq + Debug`, and `{Self}` is not"
)]
pub trait Value: Sized {
    fn duplicate(&self) -> Self;
    fn copy_from(&mut self, source: &Self);
    fn shown(&self) -> &dyn Debug;
    /// As `==`, except that a value which holds a NaN is the same as itself.
    fn is_same(&self, other: &Self) -> bool;
}

#[diagnostic::do_not_recommend]
impl<T: Clone + PartialEq + Debug> Value for T {
    #[inline(always)]
    fn duplicate(&self) -> Self {
        self.clone()
    }

    #[inline(always)]
    fn copy_from(&mut self, source: &Self) {
        self.clone_from(source);
    }

    #[inline(always)]
    fn shown(&self) -> &dyn Debug {
        self
    }

    #[inline(always)]
    fn is_same(&self, other: &Self) -> bool {
        is_same(self, other)
    }
}

#[inline(always)]
#[allow(clippy::eq_op)]
pub(crate) fn is_same<T: PartialEq + Debug>(a: &T, b: &T) -> bool {
    a == b || a != a && b != b && print_alike(a, b)
}

#[cold]
fn print_alike(a: &dyn Debug, b: &dyn Debug) -> bool {
    format!("{a:?}") == format!("{b:?}")
}

pub type Shown<'a> = &'a dyn Debug;

#[inline(always)]
pub fn shown(value: &impl Value) -> Shown<'_> {
    value.shown()
}
