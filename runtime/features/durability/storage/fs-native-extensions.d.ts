declare module 'fs-native-extensions' {
  const extensions: {
    /** An exclusive lock on the open file, which ends when that is closed. False if another holds one. */
    tryLock(fd: number): boolean;
  };
  export default extensions;
}
