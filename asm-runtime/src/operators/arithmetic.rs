//! Operators that fault on integer overflow and division by zero.
//!
//! A macro cannot see types. So generated code asks here first and falls back on Rust's own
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

pub enum Checked<T> {
    Value(T),
    Fault,
    /// Rust's own operator gives the value.
    Defer,
}

macro_rules! binary {
    ($($name:ident: $overflowing:expr,)*) => {$(
        #[inline]
        pub fn $name<A, B, Output>(a: &A, b: &B) -> Checked<Output> {
            if_integer!(a: A, |a: Int| {
                let Ok(&b) = cast!(b, &Int) else { return Checked::Defer };
                let overflowing: fn(Int, Int) -> (Int, bool) = $overflowing;
                let (value, overflows) = overflowing(a, b);
                let mut output = None;
                if let Ok(slot) = cast!(&mut output, &mut Option<Int>) {
                    *slot = Some(value);
                }
                if overflows { Checked::Fault } else { output.map_or(Checked::Defer, Checked::Value) }
            });
            Checked::Defer
        }
    )*};
}

binary! {
    add: |a, b| a.overflowing_add(b),
    sub: |a, b| a.overflowing_sub(b),
    mul: |a, b| a.overflowing_mul(b),
    div: |a, b| a.checked_div(b).map_or((0, true), |value| (value, false)),
    rem: |a, b| a.checked_rem(b).map_or((0, true), |value| (value, false)),
}

#[inline]
pub fn overflows_negated<A>(a: &A) -> bool {
    if_integer!(a: A, |a: Int| a.checked_neg().is_none());
    false
}

#[inline]
pub fn shift<A, B, Output>(a: &A, b: &B) -> Checked<Output> {
    if_integer!(a: A, |_a: Int| if exceeds(b, Int::BITS) { Checked::Fault } else { Checked::Defer });
    Checked::Defer
}

#[inline]
fn exceeds<B>(distance: &B, bits: u32) -> bool {
    fn at_least(distance: impl TryInto<u32>, bits: u32) -> bool {
        !distance.try_into().is_ok_and(|distance| distance < bits)
    }
    if_integer!(distance: B, |distance: Int| at_least(distance, bits));
    false
}
