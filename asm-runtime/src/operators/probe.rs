//! Choices that depend on a type.
//!
//! Method lookup tries `Else<Else<T>>`, then `Else<T>` and then `T`, and takes the first whose
//! bounds may hold. So the outermost choice is also the one for a type that is not inferred yet.

use core::ops::Deref;

pub struct Else<T>(pub(crate) T);

impl<T> Deref for Else<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}
