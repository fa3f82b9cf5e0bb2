// A pore throat: a pipe along x, of length 1.6, whose radius narrows from 0.4 to 0.2 in its middle.
// Its volume is 0.128 pi.
SetFactory("OpenCASCADE");
Cone(1) = {-0.8, 0, 0, 0.6, 0, 0, 0.4, 0.2};
Cylinder(2) = {-0.2, 0, 0, 0.4, 0, 0, 0.2};
Cone(3) = {0.2, 0, 0, 0.6, 0, 0, 0.2, 0.4};
BooleanUnion(4) = {Volume{1}; Delete;}{Volume{2, 3}; Delete;};

inlet[] = Surface In BoundingBox{-1, -1, -1, -0.79, 1, 1};
outlet[] = Surface In BoundingBox{0.79, -1, -1, 1, 1, 1};
wall[] = Surface{:};
wall[] -= {inlet[], outlet[]};
Physical Volume("inside", 1) = {4};
Physical Surface("wall", 2) = {wall[]};
Physical Surface("inlet", 3) = {inlet[]};
Physical Surface("outlet", 4) = {outlet[]};
Mesh.MeshSizeMax = 0.13;
Mesh.ElementOrder = 2;
