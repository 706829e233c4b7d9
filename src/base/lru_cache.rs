//! A small cache of pure results.

use std::collections::VecDeque;
use std::sync::Mutex;

use crate::Result;
use crate::base::monitor::lock;

/// Keeps the values that were used last.
pub(crate) struct LruCache<K, V> {
    capacity: usize,
    entries: Mutex<VecDeque<(K, V)>>,
}

impl<K: PartialEq + Clone, V: Clone> LruCache<K, V> {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, entries: Mutex::default() }
    }

    /// `make` runs unlocked, since it may hand work to threads that come back here. Two callers
    /// may therefore both run it, with equal results.
    pub fn get_or_try(&self, key: &K, make: impl FnOnce() -> Result<V>) -> Result<V> {
        let take = |entries: &mut VecDeque<(K, V)>| {
            entries.iter().position(|(known, _)| known == key).and_then(|at| entries.remove(at))
        };
        let known = lock(&self.entries)
            .iter()
            .find(|(known, _)| known == key)
            .map(|(_, value)| value.clone());
        let value = known.map_or_else(make, Ok)?;
        let mut entries = lock(&self.entries);
        let entry = take(&mut entries).unwrap_or_else(|| (key.clone(), value.clone()));
        entries.push_front(entry);
        entries.truncate(self.capacity);
        Ok(value)
    }
}

impl<K: PartialEq + Clone, V: Clone> Default for LruCache<K, V> {
    fn default() -> Self {
        Self::new(8)
    }
}
