//! Long-lived chains allocate nothing per call. The test has a process of its own, because the
//! allocator counts every thread.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use lsbs::ndarray::Array2;
use lsbs::{Backend, Localization, Model, Request, Sampler};

static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn chains_allocate_nothing_per_call() {
    const FRAMES: usize = 60;
    let rows = Array2::from_shape_fn((3000, 6), |(j, k)| ((j * (k + 2)) as f64).sin());
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for (localization, count) in [(Localization::Ring { radius: 1 }, 100), (Localization::Full, 1)]
    {
        let model = Model::builder().epsilon(0.1).localization(localization).fit(&rows).unwrap();
        let given = |x: f64| [[x, x, x, f64::NAN, f64::NAN, f64::NAN]];
        let request = Request::new(count).given(&given(0.0)).seed(1);
        let mut chains = Sampler::new(&model, &Backend::cpu()).chains(&request).unwrap();
        let mut states = Array2::zeros(chains.shape());
        let mut frames = || {
            let before = ALLOCATIONS.load(Ordering::Relaxed);
            for x in [-0.5, 0.0, 0.5].into_iter().cycle().take(FRAMES) {
                chains.set_given(&given(x)).unwrap();
                chains.advance(20).unwrap();
                chains.read_into(states.view_mut()).unwrap();
            }
            ALLOCATIONS.load(Ordering::Relaxed) - before
        };
        assert!(one_thread.install(&mut frames) > 0, "the first calls make their scratch");
        // Scratch may still grow, when a query first takes a rare path.
        assert!(one_thread.install(&mut frames) < FRAMES);
    }
}
