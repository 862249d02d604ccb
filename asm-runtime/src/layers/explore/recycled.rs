//! A box that is handed on when it is dropped.
//!
//! Most successors turn out to be known already and are dropped at once. The next successor is
//! then cloned into the same memory, with the same buffers.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::any::Any;
use core::cell::RefCell;
use core::ops::{Deref, DerefMut};

const MAX_SPARES: usize = 64;

std::thread_local! {
    static SPARES: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

/// A box whose memory is reused. The option is empty only while it is dropped.
pub struct Recycled<T: 'static>(Option<Box<T>>);

impl<T> Recycled<T> {
    pub fn new(value: T) -> Self {
        Self(Some(Box::new(value)))
    }
}

impl<T: Clone> Clone for Recycled<T> {
    fn clone(&self) -> Self {
        match SPARES.with_borrow_mut(Vec::pop).and_then(|spare| spare.downcast::<T>().ok()) {
            Some(mut spare) => {
                T::clone_from(&mut spare, self);
                Self(Some(spare))
            }
            None => Self::new(T::clone(self)),
        }
    }
}

impl<T> Drop for Recycled<T> {
    fn drop(&mut self) {
        let _ = SPARES.try_with(|spares| {
            let mut spares = spares.borrow_mut();
            if spares.len() < MAX_SPARES {
                spares.extend(self.0.take().map(|value| value as Box<dyn Any>));
            }
        });
    }
}

impl<T> Deref for Recycled<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_ref().expect("it has not been dropped")
    }
}

impl<T> DerefMut for Recycled<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().expect("it has not been dropped")
    }
}
