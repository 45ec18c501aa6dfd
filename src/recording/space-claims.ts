export interface SpaceRequest {
  /** A folder on the file system in question. */
  dir: string;
  minFreeBytes: number;
  /** The least that is of use: the write at hand. */
  neededBytes: number;
  /** What the writer would like, so as to ask seldom. */
  wantedBytes: number;
}

export interface SpaceGrant {
  /** 0, or at least `neededBytes`. */
  grantedBytes: number;
  /** Free now, less what other writers have been granted. */
  freeBytes: number;
  totalBytes: number;
}

/** One writer's access to the space budget that all writers of a run share. The supervisor keeps the ledger. */
export interface SpaceClaims {
  /** Gives up what is left of this writer's last grant, and asks for another. */
  claim(request: SpaceRequest): Promise<SpaceGrant>;
  release(): void;
}
