//! What the machine needs of the values in locations, queries and replies.

use alloc::format;
use core::fmt::{self, Debug, Write};

use castaway::cast;

/// A type that is `Clone + PartialEq + Debug`. This trait has no supertraits, so that as a bound it
/// says nothing about the user's own operators.
#[diagnostic::on_unimplemented(
    message = "a machine's values must be `Clone + PartialEq + Debug`, and `{Self}` is not"
)]
pub trait Value: Sized {
    fn duplicate(&self) -> Self;
    fn copy_from(&mut self, source: &Self);
    fn shown(&self) -> Shown<'_>;
    /// Compares as `==` does, except that a value which holds a NaN is the same as itself.
    fn is_same(&self, other: &Self) -> bool;
    /// The same, for values that are known to print alike.
    fn is_same_if_alike(&self, other: &Self) -> bool;
    fn likeness(&self, other: &Self) -> Likeness;
}

pub type Shown<'a> = &'a dyn Debug;

#[derive(Clone, Copy, PartialEq)]
pub enum Likeness {
    Different,
    /// The values are equal by `==`, as `0.0` and `-0.0` are.
    Equal,
    /// Nothing tells them apart, so one can stand in for the other.
    Identical,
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
    fn shown(&self) -> Shown<'_> {
        self
    }

    #[inline(always)]
    fn is_same(&self, other: &Self) -> bool {
        is_same(self, other)
    }

    #[inline(always)]
    #[allow(clippy::eq_op)]
    fn is_same_if_alike(&self, other: &Self) -> bool {
        self == other || self != self && other != other
    }

    #[inline(always)]
    fn likeness(&self, other: &Self) -> Likeness {
        match self.is_same(other) {
            false => Likeness::Different,
            true if are_identical(self, other) => Likeness::Identical,
            true => Likeness::Equal,
        }
    }
}

#[inline(always)]
pub fn shown(value: &impl Value) -> Shown<'_> {
    value.shown()
}

#[inline(always)]
#[allow(clippy::eq_op)]
pub(crate) fn is_same<T: PartialEq + Debug>(a: &T, b: &T) -> bool {
    a == b || a != a && b != b && (float_bits(a).is_some() || print_alike(a, b))
}

#[inline(always)]
fn float_bits<T>(value: &T) -> Option<u64> {
    let single = || cast!(value, &f32).ok().map(|value| value.to_bits().into());
    cast!(value, &f64).ok().map(|value| value.to_bits()).or_else(single)
}

/// A hash that is equal for floats that are the same. It is 0 for any other type.
#[inline(always)]
pub(crate) fn float_hash<T>(value: &T) -> u64 {
    let single = || cast!(value, &f32).ok().map(|value| f64::from(*value));
    let float = cast!(value, &f64).ok().copied().or_else(single).filter(|float| !float.is_nan());
    // Fx keeps little of the high bits, and the low ones of a round number are all 0.
    float.map_or(0, |float| (float + 0.0).to_bits().swap_bytes())
}

/// Whether nothing tells apart two values that are the same. A user's `==` may overlook a field,
/// which `Debug` seldom does.
#[inline]
fn are_identical<T: Debug>(a: &T, b: &T) -> bool {
    macro_rules! is_exact {
        ($($Type:ty),*) => { $(cast!(a, &$Type).is_ok() || cast!(a, &Option<$Type>).is_ok())||* };
    }
    match float_bits(a) {
        Some(bits) => float_bits(b) == Some(bits),
        None => {
            is_exact!(
                bool,
                char,
                u8,
                u16,
                u32,
                u64,
                u128,
                usize,
                i8,
                i16,
                i32,
                i64,
                i128,
                isize,
                ()
            ) || print_alike(a, b)
        }
    }
}

/// The start of a text. It allocates nothing, and fails once it is full.
struct Short([u8; 64], usize);

impl Write for Short {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.0.get_mut(self.1..self.1 + text.len()).ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        self.1 += text.len();
        Ok(())
    }
}

/// A writer that fails as soon as it is given anything but the rest of its text.
struct Expecting<'a>(&'a [u8]);

impl Write for Expecting<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0 = self.0.strip_prefix(text.as_bytes()).ok_or(fmt::Error)?;
        Ok(())
    }
}

pub(crate) fn prints(value: &dyn Debug, text: &[u8]) -> bool {
    let mut rest = Expecting(text);
    write!(rest, "{value:?}").is_ok() && rest.0.is_empty()
}

#[inline(never)]
fn print_alike(a: &dyn Debug, b: &dyn Debug) -> bool {
    let mut short = Short([0; 64], 0);
    match write!(short, "{a:?}") {
        Ok(()) => prints(b, &short.0[..short.1]),
        Err(_) => prints(b, format!("{a:?}").as_bytes()),
    }
}
