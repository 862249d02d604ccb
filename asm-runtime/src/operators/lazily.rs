//! What the format string of a user's macro finds under a name of the machine.

use core::fmt;

/// Computes its value only if it is formatted.
pub struct Lazily<F>(pub F);

macro_rules! formats {
    ($($Trait:ident)*) => {$(
        impl<F: Fn() -> T, T: fmt::$Trait> fmt::$Trait for Lazily<F> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0().fmt(f)
            }
        }
    )*};
}

formats!(Display Debug Binary Octal LowerHex UpperHex LowerExp UpperExp);

/// It cannot be formatted, so its name shows in the error.
pub struct QueryInsideMacro;
