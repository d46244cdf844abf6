-- In place of: CREATE TABLE warp._dump
ALTER TABLE warp._dump
    ALTER fields TYPE text, ALTER model TYPE text, ALTER keys TYPE text, ALTER sources TYPE text,
    ALTER replaced TYPE text, ALTER junctions TYPE text, ALTER written TYPE text, ALTER fingerprints TYPE text;
