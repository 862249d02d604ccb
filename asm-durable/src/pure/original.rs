//! The value from which a text was saved. It spares this process the loading of what it has just written.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::{Arc, Mutex};

/// It is never stored. Its clones share the value, which only the first to ask gets.
#[derive(Clone, Default)]
pub struct Original(Option<Arc<dyn Any + Send + Sync>>);

impl Original {
    pub fn of<T: Send + 'static>(value: T) -> Self {
        Self(Some(Arc::new(Mutex::new(Some(value)))))
    }

    pub fn take<T: 'static>(&self) -> Option<T> {
        self.0.as_ref()?.downcast_ref::<Mutex<Option<T>>>()?.lock().ok()?.take()
    }
}

/// The text says all that the value does.
impl PartialEq for Original {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Debug for Original {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
