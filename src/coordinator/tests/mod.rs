mod recovery;
mod state;
