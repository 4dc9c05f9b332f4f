//! One file of an audit, unpacked and hashed as it is read.

use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use flate2::bufread::MultiGzDecoder;
use sha2::{Digest, Sha256};

use crate::capture::{FirstDate, NoCapture};
use crate::error::Error;
use crate::model::Calendar;

/// The first byte of a gzip file. No capture starts with it.
const GZIP_START: u8 = 0x1F;
const CHUNK: usize = 64 * 1024;

pub struct Input {
    name: PathBuf,
    bytes: Bytes,
    chunk: Vec<u8>,
    /// Whether its compression has broken off, which is one more way for a file to be cut.
    pub is_cut: bool,
}

enum Bytes {
    Plain(BufReader<Hashed>),
    Packed(Box<MultiGzDecoder<BufReader<Hashed>>>),
}

struct Hashed(Box<dyn Read>, Sha256);

impl Read for Hashed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&size| self.1.update(&buffer[..size]))
    }
}

pub fn is_stream(path: &Path) -> bool {
    path == Path::new("-")
}

fn cannot_read(name: &Path, error: io::Error) -> Error {
    Error::cannot(format!("read {}", name.display()), error)
}

impl Input {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = if is_stream(path) { Path::new("the standard input") } else { path };
        let source: Box<dyn Read> = if is_stream(path) {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(path).map_err(|error| cannot_read(name, error))?)
        };
        let mut source = BufReader::new(Hashed(source, Sha256::new()));
        let start = source.fill_buf().map_err(|error| cannot_read(name, error))?;
        let bytes = match start.first() {
            Some(&GZIP_START) => Bytes::Packed(MultiGzDecoder::new(source).into()),
            _ => Bytes::Plain(source),
        };
        Ok(Self { name: name.into(), bytes, chunk: vec![0; CHUNK], is_cut: false })
    }

    /// The next bytes, of which there are none at the end.
    pub fn next(&mut self) -> Result<&[u8], Error> {
        loop {
            let (read, is_packed) = match &mut self.bytes {
                Bytes::Plain(source) => (source.read(&mut self.chunk), false),
                Bytes::Packed(source) => (source.read(&mut self.chunk), true),
            };
            match read {
                Ok(size) => return Ok(&self.chunk[..size]),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if is_packed && error.raw_os_error().is_none() => {
                    self.is_cut = true;
                    return Ok(&[]);
                }
                Err(error) => return Err(cannot_read(&self.name, error)),
            }
        }
    }

    pub fn is_no_capture(&self, why: NoCapture) -> Error {
        Error::invalid(&self.name, "packet capture", why.to_string())
    }

    /// The SHA-256 of the whole file as it is stored.
    pub fn into_digest(self) -> Option<String> {
        let mut source = match self.bytes {
            Bytes::Plain(source) => source,
            Bytes::Packed(source) => source.into_inner(),
        };
        io::copy(&mut source, &mut io::sink()).ok()?;
        Some(hex::encode(source.into_inner().1.finalize()))
    }
}

/// The files in the order of their first dates. Those without one keep their order, and come first.
pub fn in_order(
    paths: &[PathBuf],
    calendar: &Calendar,
) -> Result<Vec<(PathBuf, Option<Duration>)>, Error> {
    if let [only] = paths {
        return Ok(vec![(only.clone(), None)]);
    }
    let dated = |path: &PathBuf| {
        let is_read_once = path.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir());
        if is_stream(path) || is_read_once {
            let why =
                format!("{} is a stream, and a stream can only be audited alone", path.display());
            return Err(crate::error::Mistake::from(why).into());
        }
        let (mut input, mut search) = (Input::open(path)?, FirstDate::new(calendar.clone()));
        while let bytes @ [_, ..] = input.next()? {
            if let Some(date) = search.feed(bytes) {
                return Ok((path.clone(), date));
            }
        }
        Ok((path.clone(), search.end().map_err(|why| input.is_no_capture(why))?))
    };
    let mut files = paths.iter().map(dated).collect::<Result<Vec<_>, Error>>()?;
    files.sort_by_key(|&(_, date)| date);
    Ok(files)
}
