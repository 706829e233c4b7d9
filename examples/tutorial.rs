//! The program that `docs/tutorial.md` explains: from rows, to conditions, to your own device.
//!
//! `cargo run --release --example tutorial`

use lsbs::ndarray::{Array2, ArrayView2, Axis};
use lsbs::{Backend, Model, Request, Sampler, wgpu};

/// Runs every step.
///
/// # Errors
/// If the machine has no GPU adapter, for the last step.
pub fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Each row is one throw of a ball: its angle in degrees, its speed, and how far it flew.
    let mut throws = Array2::<f64>::zeros((2000, 3));
    for (number, mut row) in throws.rows_mut().into_iter().enumerate() {
        let angle = 5.0 + 80.0 * (number as f64 * 0.754_877_666).fract();
        let speed = 10.0 + 10.0 * (number as f64 * 0.569_840_291).fract();
        (row[0], row[1]) = (angle, speed);
        row[2] = speed * speed * (2.0 * angle.to_radians()).sin() / 9.81;
    }

    let model = Model::fit(&throws)?;
    let drawn = model.sample(&Request::new(10_000).seed(1))?;
    println!("real means  {:.1}", means(throws.view()));
    println!("drawn means {:.1}", means(drawn.view()));
    assert!((means(drawn.view()) - means(throws.view())).iter().all(|error| error.abs() < 1.5));

    let sampler = Sampler::new(&model, &Backend::auto());
    let free = f64::NAN;
    let request = Request::new(10_000).given(&[[free, 18.0, 25.0]]).seed(1);
    let angles = sampler.sample(&request)?.column(0).to_vec();
    let share = |low, high| {
        angles.iter().filter(|&&angle| low < angle && angle < high).count() as f64 / 1e4
    };
    println!("near 25°: {:.2}, near 65°: {:.2}", share(20.0, 30.0), share(60.0, 70.0));
    assert!(share(20.0, 30.0).min(share(60.0, 70.0)) > 0.25);

    let far = Request::new(10_000).within(&[[free, free, 35.0]], &[[free; 3]]).seed(1);
    println!("throws beyond 35 m {:.1}", means(sampler.sample(&far)?.view()));

    let adapter =
        pollster::block_on(wgpu::Instance::default().request_adapter(&Default::default()))?;
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;

    let backend = Backend::from_device(&device, &queue);
    let mut chains = Sampler::new(&model, &backend).chains(&Request::new(4096).seed(1))?;
    let buffer = chains.buffer()?;
    for speed in [12.0, 18.0] {
        let mut encoder = device.create_command_encoder(&Default::default());
        chains.set_given(&[[free, speed, free]])?;
        chains.record(&mut encoder, 1)?;
        // Your own passes go here, and read the rows from `buffer`.
        queue.submit([encoder.finish()]);
        println!("{} bytes with means {:.1}", buffer.size(), means(chains.read()?.view()));
    }
    Ok(())
}

fn means(rows: ArrayView2<'_, f64>) -> lsbs::ndarray::Array1<f64> {
    rows.sum_axis(Axis(0)) / rows.nrows() as f64
}
