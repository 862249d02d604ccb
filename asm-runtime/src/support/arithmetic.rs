//! Whether an operator would overflow or divide by zero.
//!
//! A macro cannot see types. So generated code asks here first and then applies Rust's own
//! operator, which keeps Rust's inference and error messages. The type tests are resolved when the
//! function is instantiated, so they cost nothing and see through a machine's type parameters.

use castaway::cast;

/// Runs `$body` with `$n` bound if `$value` is a reference to a primitive integer.
macro_rules! if_integer {
    ($value:ident: $T:ty, |$n:ident: $Int:ident| $body:expr) => {
        if_integer!(@each $value, $T, $n, $Int, $body,
            i8 u8 i16 u16 i32 u32 i64 u64 isize usize i128 u128)
    };
    (@each $value:ident, $T:ty, $n:ident, $Int:ident, $body:expr, $($int:ty)*) => {$(
        // The size test spares unoptimised builds most of the casts.
        if const { size_of::<$T>() == size_of::<$int>() } {
            type $Int = $int;
            if let Ok(&$n) = cast!($value, &$Int) {
                return $body;
            }
        }
    )*};
}

macro_rules! binary {
    ($($name:ident: $checked:ident),*) => {$(
        #[inline]
        pub fn $name<A, B>(a: &A, b: &B) -> bool {
            if_integer!(a: A, |a: Int| cast!(b, &Int).is_ok_and(|b| a.$checked(*b).is_none()));
            false
        }
    )*};
}

binary!(add: checked_add, sub: checked_sub, mul: checked_mul, div: checked_div, rem: checked_rem);

#[inline]
pub fn neg<A>(a: &A) -> bool {
    if_integer!(a: A, |a: Int| a.checked_neg().is_none());
    false
}

#[inline]
pub fn shift<A, B>(a: &A, b: &B) -> bool {
    if_integer!(a: A, |_a: Int| exceeds(b, Int::BITS));
    false
}

#[inline]
fn exceeds<B>(distance: &B, bits: u32) -> bool {
    fn at_least(distance: impl TryInto<u32>, bits: u32) -> bool {
        !distance.try_into().is_ok_and(|distance| distance < bits)
    }
    if_integer!(distance: B, |distance: Int| at_least(distance, bits));
    false
}
